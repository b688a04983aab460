"""A method's record of itself: what rebuilds it, what its results say of it, and how it is explained."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.space.samples.samples import Samples


@dataclass(frozen=True, eq=False)
class Provenance:
    options: Mapping[str, Any]
    """The keyword arguments that make the method again from other samples. None asks for a new choice."""
    attrs: dict[str, Any]
    """The attributes of a result. A store resumes only while they stay the same, to the letter."""
    models: str = ""
    """The models, to a few digits."""
    reasons: str | None = None
    """Why the models were chosen, unless the user gave them."""

    @classmethod
    def of(
        cls,
        name: str,
        variables: Sequence[Samples],
        options: Mapping[str, Any],
        settings: Mapping[str, Any],
        models: str = "",
        reasons: str | None = None,
    ) -> "Provenance":
        """`settings` are the method's own attributes. Those that are None, 0 or empty are left out."""
        attrs = {
            "method": name,
            **settings,
            "samples": len(variables[0]),
            "samples_digest": ", ".join(samples.digest for samples in variables),
            "arithmetic": "float32" if options.get("arithmetic") == "float32" else None,
        }
        return cls(
            options,
            {key: value for key, value in attrs.items() if value or key.startswith("transform_")},
            models,
            reasons,
        )

    @property
    def device(self) -> str:
        return self.options.get("device", "auto")

    @property
    def lengths_given(self) -> bool:
        """Whether the user gave a model or a radius, in the units of the samples' CRS."""
        neighborhood = self.options.get("neighborhood") or Neighborhood()
        return self.options.get("variogram") is not None or neighborhood.radius is not None

    @property
    def lines(self) -> list[str]:
        attrs = self.attrs
        extras = [
            f", {name} {attrs[name]}" for name in ("power", "trend", "drift", "transform") if name in attrs
        ]
        lines = [f"{attrs['method'].capitalize()} of {attrs['samples']:,} samples{''.join(extras)}"]
        if "local" in attrs:
            lines[0] += ", local"
        if self.models:
            lines.append(f"Variogram: {self.models}")
        if "neighborhood" in attrs:
            lines.append(f"Neighbourhood: {neighborhood_text(attrs['neighborhood'])}")
        return lines

    @property
    def explanation(self) -> str:
        return "\n".join(self.lines if self.reasons is None else [*self.lines, "", self.reasons])


def method_name(samples: Samples, name: str) -> str:
    return name if samples.strata is None else f"stratified {name}"


def neighborhood_text(text: str) -> str:
    """A Neighborhood's repr, for people."""
    if text == "Neighborhood()":
        return "all samples"
    return re.sub(r"\d+\.\d{4,}", lambda long: f"{float(long[0]):.4g}", text)
