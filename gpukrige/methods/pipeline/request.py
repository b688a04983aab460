"""From the sites of a chunk to the engine's targets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpukrige.checks import Floats
from gpukrige.engine.system import Query
from gpukrige.methods.pipeline.maps import Field
from gpukrige.methods.pipeline.partition import ChunkQuery
from gpukrige.space.frame import Frame
from gpukrige.space.sites import Sites


@dataclass(frozen=True, eq=False)
class Request:
    """All that one call asks for at its targets."""

    frame: Frame
    covariates: Mapping[str, Field]
    drift: tuple[str, ...] = ()
    strata: Field | None = None
    mask: Field | None = None
    nodes: Floats | None = None
    isotropic: bool = True

    @property
    def attrs(self) -> dict[str, str]:
        fields = {"strata": self.strata, "mask": self.mask}
        attrs = {f"{name}_digest": field.digest for name, field in fields.items() if field is not None}
        if self.covariates:
            attrs["covariates_digest"] = ", ".join(
                f"{name}: {field.digest}" for name, field in self.covariates.items()
            )
        if self.nodes is not None:
            count = len(np.unique(self.nodes[:, 0]))
            sizes = " × ".join(
                f"{size:.12g}" for size in np.ptp(self.nodes, axis=0) * count / max(count - 1, 1)
            )
            attrs["block"] = f"{sizes}, {count} nodes an axis"
        return attrs

    def query(self, sites: Sites, layers: slice) -> ChunkQuery:
        """Read the fields, and leave out the sites that are masked or lack an entry."""
        active = np.ones(len(sites), dtype=bool)
        if self.mask is not None:
            active &= np.nan_to_num(self.mask.at(sites)) != 0
        if not sites.gridded:
            active &= np.isfinite(sites.points()).all(axis=1)
        wanted = active.any()
        covariates = {
            name: field.at(sites) if wanted else np.zeros(len(sites))
            for name, field in self.covariates.items()
        }
        for column in covariates.values():
            active &= np.isfinite(column)
        strata = self.strata.at(sites) if self.strata is not None and wanted else None
        if strata is not None:
            active &= ~pd.isna(strata)
        axes = sites.axes if sites.gridded else tuple(np.where(active, axis, 0.0) for axis in sites.axes)
        coords = sites.flattened(self.frame.place_axes(axes))
        targets = Query(
            coords,
            external=np.array([np.where(active, covariates[name], 0.0) for name in self.drift])
            if self.drift
            else None,
            active=None if active.all() else active,
            lattice=sites.shape if sites.gridded else None,
        )
        if self.nodes is not None:
            targets = self._with_blocks(targets, sites.flattened(axes), self.nodes)
        return ChunkQuery(targets, layers, covariates, strata)

    def _with_blocks(self, targets: Query, axes: Floats, nodes: Floats) -> Query:
        if not self.frame.spherical:
            return replace(targets, nodes=nodes[None])
        placed = self.frame.place_axes(
            [axis[:, None] + offsets for axis, offsets in zip(axes, nodes.T, strict=True)]
        )
        kinds = np.unique(axes[1], return_inverse=True)[1] if self.isotropic else np.arange(len(targets))
        return replace(targets, nodes=np.stack(placed, axis=2) - targets.coords.T[:, None], kinds=kinds)
