"""All that kriging has chosen or was given. A result's attributes hold it, and so does a choices file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpukrige.checks import Floats
from gpukrige.durable import save_text
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, read_error
from gpukrige.methods.local.model import LocalModel
from gpukrige.methods.local.trial import Spacing
from gpukrige.methods.local.variations import altered
from gpukrige.methods.models import Models, models_in
from gpukrige.methods.pipeline.neighborhoods import neighborhood_in
from gpukrige.methods.uncertainty.catalog import transform_from
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.space.crs import as_crs, crs_text, crs_wkt, same_crs
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PathLike
from gpukrige.variogram.model.model import Variogram

FORMAT = "gpukrige-choices"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Choices:
    models: Models
    neighborhood: Neighborhood
    transform: Transform | None = None
    sills: Floats | None = None
    """The factor on the models for each layer."""
    local: LocalModel | None = None
    reasons: str | None = None

    @property
    def attrs(self) -> dict[str, Any]:
        attrs = {"variogram": self.models.text(), "neighborhood": repr(self.neighborhood)}
        if self.sills is not None:
            attrs["sill_factors"] = ", ".join(map(repr, self.sills.tolist()))
        if self.local is not None:
            attrs["local"] = str(self.local)
        return attrs if self.transform is None else attrs | self.transform.attrs

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any], samples: Samples) -> "Choices":
        sills = None
        if "sill_factors" in attrs:
            sills = np.array(attrs["sill_factors"].split(","), dtype=float)
            if samples.times is None or len(sills) != len(samples.times):
                raise KrigingError(f"The choices are for a stack of {len(sills)} layers. Make new ones.")
        return cls(
            models=Models.given(models_in(attrs["variogram"]), samples),
            neighborhood=neighborhood_in(attrs["neighborhood"]),
            transform=transform_from(attrs) if "transform" in attrs else None,
            sills=sills,
            local=LocalModel.parse(attrs["local"]) if "local" in attrs else None,
        )

    def moved(self, scale: float, turn: float) -> "Choices":
        """In a CRS whose distances are `scale` times as long, and whose azimuths are `turn` degrees more."""

        def move(model: Variogram) -> Variogram:
            structures = []
            for each in model.structures:
                azimuth = each.azimuth + turn if each.ratio != 1 or each.dip else each.azimuth
                structures.append(
                    altered(each, scale=each.scale and scale * each.scale, azimuth=azimuth % 360)
                )
            return Variogram(structures)

        local = self.local and replace(
            self.local, spacing=Spacing(*(scale * length for length in self.local.spacing))
        )
        return replace(self, models=self.models.changed(move), local=local)


def save_choices(choices: Choices, samples: Samples, about: Mapping[str, object], path: PathLike) -> None:
    """`about` holds the settings under which they were made, which must be the same when they are used."""
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "crs": crs_wkt(samples.crs),
        "made_for": dict(about),
        "choices": choices.attrs,
        "reasons": choices.reasons,
    }
    save_text(path, json.dumps(record, indent=2) + "\n")


def load_choices(path: PathLike, samples: Samples, about: Mapping[str, object]) -> Choices:
    try:
        record = json.loads(Path(path).read_bytes())
        if record["format"] != FORMAT:
            raise KeyError("format")
        if record["format_version"] > FORMAT_VERSION:
            raise KrigingError(f"{path} has format version {record['format_version']}. Upgrade gpukrige.")
        crs = as_crs(record["crs"] or None)
        if not same_crs(crs, samples.crs):
            raise KrigingError(
                f"The choices in {path} were made in {crs_text(crs)}, and the samples are in "
                f"{crs_text(samples.crs)}. Give samples in that CRS, or choose again."
            )
        for name, setting in about.items():
            if record["made_for"][name] != setting:
                raise KrigingError(
                    f"The choices in {path} were made with {name} {record['made_for'][name]!r}, which is now "
                    f"{setting!r}. Give the same, or choose again."
                )
        return replace(Choices.from_attrs(record["choices"], samples), reasons=record["reasons"])
    except KrigingError:
        raise
    except OSError as error:
        raise read_error(f"Cannot read {path}: {error.strerror}. Check the path.", error) from error
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise KrigingError(
            f"{path} is not a file of choices. Write one with AutoKriging.save or --save-choices."
        ) from error
