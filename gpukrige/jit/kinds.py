"""Kinds of CPU for which kernels can be built ahead, on any machine of the same architecture."""

import platform

_V2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_V3 = (*_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_V4 = (*_V3, "avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl")
_BY_ARCHITECTURE: dict[str, dict[str, tuple[str, ...]]] = {
    "x86_64": {"x86-64-v2": _V2, "x86-64-v3": _V3, "x86-64-v4": _V4},
    "aarch64": {"generic": ("fp-armv8", "neon")},
}
_ALIASES = {"AMD64": "x86_64", "arm64": "aarch64"}
_OURS = _BY_ARCHITECTURE.get(_ALIASES.get(platform.machine(), platform.machine()), {})

KINDS = {name: ",".join(f"+{feature}" for feature in features) for name, features in _OURS.items()}
"""LLVM's name and features of each, from the oldest."""


def kind_of(features: str) -> str | None:
    """The newest kind whose code a CPU with these features can run."""
    present = set(features.split(","))
    return next((name for name in reversed(KINDS) if present >= set(KINDS[name].split(","))), None)
