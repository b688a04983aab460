"""All that determines the contents of a store, as JSON, and how two such records differ."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from typing import Any

import dask
import numpy as np
import pyproj
import xarray as xr
from dask.utils import key_split

from gpukrige.io.georeference import as_json
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.lazy.chunks import MOST_CELLS
from gpukrige.lazy.dataset import INFORMATIVE, JOB_KEY, SOLVE_KEY, settings_digest
from gpukrige.lazy.job import MODEL, Job
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.space.crs import as_crs, crs_text, crs_wkt, same_crs
from gpukrige.space.rasters.opening import crs_of
from gpukrige.version import __version__

Fingerprint = dict[str, Any]


def fingerprint(layout: StoreLayout) -> Fingerprint:
    dataset = layout.dataset
    slabs = layout.slabs
    crs = crs_of(layout.dataset)
    labels = {name: array for name, array in dataset.variables.items() if name not in slabs.variables}
    libraries = {module.__name__: module.__version__ for module in (dask, np, pyproj, xr)}
    return as_json(
        {
            "settings": {key: value for key, value in dataset.attrs.items() if key not in INFORMATIVE},
            "model": dataset.attrs.get(MODEL),
            "layout": layout.plan.layout,
            "crs": crs_wkt(crs),
            "coordinates": {
                name: label_text(array) for name, array in labels.items() if name != GRID_MAPPING
            },
            "variables": {
                name: {**layout.plan.variables[name], **origin(array, slabs.jobs)}
                for name, array in slabs.variables.items()
            },
            "copies": sorted(name for job in slabs.jobs.values() for name in job.copy_names),
            "libraries": libraries | {"gpukrige": __version__, "python": platform.python_version()},
        }
    )


def origin(variable: xr.Variable, by_key: Mapping[str, Job]) -> dict[str, Any]:
    """Where its values come from."""
    if variable.chunks is None:
        return {"origin": f"values in memory, digest {_digest(variable)}"}
    name = variable.data.name
    layers = sorted(variable.data.dask.layers)
    jobs = [settings_digest(by_key[layer]) for layer in layers if layer.startswith(JOB_KEY)]
    steps = sorted(key_split(layer) for layer in layers if not layer.startswith((JOB_KEY, SOLVE_KEY)))
    if jobs and len(steps) == 1:
        return {"origin": f"the job's {name.rpartition('-')[0]}", "jobs": jobs}
    return {"origin": f"derived by {', '.join(steps)}", "jobs": jobs, "graph": name}


def _digest(variable: xr.Variable) -> str:
    digest = hashlib.sha256()
    variable = variable if variable.ndim else variable.set_dims("row")
    rows = max(MOST_CELLS * len(variable) // max(variable.size, 1), 1)
    for start in range(0, len(variable), rows):
        values = variable[start : start + rows].to_numpy()
        if values.dtype.kind in "Mm":
            values = values.astype(f"{values.dtype.kind}8[us]").view(np.int64)
        if values.dtype.kind in "biuf":
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
        else:
            digest.update(repr([str(value) for value in values.flat]).encode())
    return digest.hexdigest()[:16]


def label_text(variable: xr.Variable) -> str:
    values = variable.to_numpy().ravel()
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "s")
    ends = f" from {values[0]} to {values[-1]}" if len(values) else ""
    return f"{len(values):,} values{ends} (digest {_digest(variable)})"


def differences(stored: Fingerprint, new: Fingerprint) -> list[str]:
    """A phrase for each way in which the new job is not the stored one."""
    found = [
        *changes(stored["settings"], new["settings"]),
        *changes(_as_asked(stored["layout"]), _as_asked(new["layout"])),
        *changes(stored["coordinates"], new["coordinates"], "coordinate "),
        *crs_change(stored["crs"], new["crs"]),
    ]
    before, after = stored["variables"], new["variables"]
    if before.keys() != after.keys():
        return [*found, f"the variables were {', '.join(before)} and are now {', '.join(after)}"]
    for name in after:
        aspects = ("dimensions", "type", "attributes", "origin")
        old, now = ({key: side[name][key] for key in aspects} for side in (before, after))
        found += changes(old, now, f"{name}'s ")
    # Dask's names hold every argument of every step, but only the same libraries and the same copy of a
    # large raster give the same names.
    same_names = stored["libraries"] == new["libraries"] and stored.get("copies", []) == new["copies"]
    inputs = ("jobs", "graph") if same_names else ("jobs",)
    if not found and (names := _differing(stored, new, inputs)):
        found.append(f"{', '.join(names)} came from the same steps with other inputs")
    return found


def crs_change(before: str | None, after: str | None) -> Iterator[str]:
    old, new = as_crs(before), as_crs(after)
    if (old is None) != (new is None) or not same_crs(old, new):
        yield f"the CRS was {crs_text(old)} and is now {crs_text(new)}"


def _as_asked(layout: Mapping[str, Any]) -> dict[str, Any]:
    """How the overviews are cut follows from the rest, and a store goes on by its own record of that."""
    return {**layout, "overviews": "on" if layout.get("overviews") else "off"}


def unverified(stored: Fingerprint, new: Fingerprint) -> list[str]:
    """Of two jobs without differences, the derived variables whose arguments could not be compared."""
    return _differing(stored, new, ("graph",))


def _differing(stored: Fingerprint, new: Fingerprint, aspects: tuple[str, ...]) -> list[str]:
    return [
        name
        for name, described in new["variables"].items()
        if any(described.get(key) != stored["variables"][name].get(key) for key in aspects)
    ]


def changes(before: Mapping[str, Any], after: Mapping[str, Any], lead: str = "") -> Iterator[str]:
    for key in {**before, **after}:
        old = _setting_text(before.get(key))
        new = _setting_text(after.get(key))
        if old != new:
            yield f"{lead}{key} was {old} and is now {new}"


def _setting_text(value: object) -> str:
    if value is None:
        return "absent"
    return value if isinstance(value, str) else json.dumps(as_json(value), ensure_ascii=False, sort_keys=True)
