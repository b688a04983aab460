"""A kernel's machine code from NVRTC, and the instructions that lie in each of its loops."""

import re
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
from cuda.bindings import nvrtc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gpukrige.engine.cuda.runtime.source import OPTIONS

ARCHITECTURE = "sm_80"

Place = tuple[tuple[str, int], ...]
"""Files and lines: of an instruction, and of each call through which it was inlined."""


@dataclass(frozen=True)
class Instruction:
    text: str
    place: Place


def disassembled(source: str) -> str:
    flags = [flag.encode() for flag in (*OPTIONS, "-ftz=true", "-lineinfo", f"-arch={ARCHITECTURE}")]
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    assert nvrtc.nvrtcCompileProgram(program, len(flags), flags)[0] == 0
    binary = b" " * nvrtc.nvrtcGetCUBINSize(program)[1]
    nvrtc.nvrtcGetCUBIN(program, binary)
    tool = next(file for file in metadata.files("nvidia-cuda-nvdisasm") or () if file.name == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "kernel.cubin"
        path.write_bytes(binary)
        command = [tool.locate(), "--print-code", "--print-line-info-inline", path]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def parsed(listing: str, kernel: str) -> tuple[list[Instruction], list[list[int]]]:
    """A kernel's instructions, and those that can follow each."""
    instructions, labels, place, pending = [], {}, (), []
    for line in listing.split(f"\n.text.{kernel}:")[1].split("\n//-----")[0].splitlines():
        if found := re.match(r'\s*//## File "(.*?)", line (\d+)', line):
            pending.append((Path(found[1]).name, int(found[2])))
        elif found := re.match(r"(\S+):", line):
            labels[found[1]] = len(instructions)
        elif found := re.match(r"\s*/\*[0-9a-f]+\*/\s+(.*?) *;", line):
            place, pending = tuple(pending) or place, []
            instructions.append(Instruction(found[1], place))
    following = []
    for number, instruction in enumerate(instructions):
        jump = re.search(r"\b(?:BRA|CALL)\b.*`\((\.L.*)\)", instruction.text)
        always = re.match(r"(EXIT|RET\b.*|(BRA|CALL\S*) `\(\.L.*)$", instruction.text)
        following.append(([labels[jump[1]]] if jump else []) + ([] if always else [number + 1]))
    return instructions, following


def instructions_by_loop(listing: str, kernel: str) -> Counter[frozenset[Place]]:
    """How many instructions have each loop as their innermost. A loop is given by the places of its exits.

    Both sides of every branch are counted. The subroutines for rare cases of a division or root are not.
    """
    instructions, following = parsed(listing, kernel)
    counts: Counter[frozenset[Place]] = Counter()

    def count(region: set[int], entries: set[int], exits: frozenset[Place]) -> None:
        inside = {at: [to for to in following[at] if to in region and to not in entries] for at in region}
        loops = [part for part in _strong_components(inside) if len(part) > 1]
        counts[exits] += len(region) - sum(map(len, loops))
        for loop in loops:
            heads = {to for at in region - loop for to in following[at] if to in loop}
            places = {instructions[at].place for at in loop if not loop.issuperset(following[at])}
            count(loop, heads, frozenset(places))

    count(_reachable(following), set(), frozenset())
    return counts


def _reachable(following: list[list[int]]) -> set[int]:
    return set(breadth_first_order(_graph(dict(enumerate(following))), 0, return_predecessors=False).tolist())


def _strong_components(following: dict[int, list[int]]) -> list[set[int]]:
    _, labels = connected_components(_graph(following), connection="strong")
    parts: dict[int, set[int]] = {}
    for at in following:
        parts.setdefault(labels[at], set()).add(at)
    return list(parts.values())


def _graph(following: dict[int, list[int]]) -> csr_array:
    edges = np.array([(at, to) for at, onward in following.items() for to in onward]).reshape(-1, 2)
    size = max(following) + 2
    return csr_array((np.ones(len(edges)), edges.T), shape=(size, size))
