"""Which samples a region takes: the neighbours of places all over it, and not of its centre alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.patches.blend import cover_of, with_members
from gpukrige.engine.patches.boxes import within_root
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.patches.reach import within_reach
from gpukrige.engine.search.nearest import find_neighbors
from gpukrige.engine.system import Query, Regions, System

MOST_SAMPLES = 1500  # in one system; a region that needs more is solved in parts
PROBE_STEP = 5  # every so many nodes, one looks for neighbours
FEW_NODES = 100  # of so few, all do
SMALL = 0.5  # a region's radius over its neighbourhood's, up to which that one neighbourhood serves


@dataclass(frozen=True, eq=False)
class Members:
    regions: Regions
    sets: Integers
    """(sets, k) Samples, padded with -1."""
    set_of: Integers
    """(nodes,) The set that each node asks for, or -1."""
    reached: Booleans
    """(regions,) Whether there are enough samples throughout."""
    divisible: bool = True

    def parts(self, nodes: Integers, most_nodes: float = np.inf) -> Iterator[tuple[Integers, Integers]]:
        """Compact groups of a region's nodes, each with its samples."""
        probes = nodes[self.set_of[nodes] >= 0]
        samples = np.unique(self.sets[np.unique(self.set_of[probes])])
        samples = samples[samples >= 0]
        crowded = self.divisible and len(samples) > MOST_SAMPLES
        if crowded or len(nodes) > most_nodes:
            axis = np.ptp(self.regions.nodes[probes], axis=0).argmax()
            along = self.regions.nodes[probes, axis]
            if along.min() < along.max():
                middle = min(np.median(along), along[along < along.max()].max())
                before = self.regions.nodes[nodes, axis] <= middle
                yield from self.parts(nodes[before], most_nodes)
                yield from self.parts(nodes[~before], most_nodes)
                return
        yield nodes, samples


def members_of_regions(picker: Picker, system: System, query: Query) -> Members:
    regions = query.regions
    assert regions is not None
    owners = regions.owners
    reached = np.ones(len(query), dtype=bool)
    if system.takes_all:
        everyone = np.arange(len(system.coords))[None]
        return Members(regions, everyone, np.zeros(len(owners), dtype=np.int64), reached, divisible=False)

    position = np.arange(len(owners)) - regions.starts[owners]
    probing = (position % PROBE_STEP == 0) | (np.diff(regions.starts) <= FEW_NODES)[owners]
    probes = np.flatnonzero(probing if query.active is None else probing & query.active[owners])
    set_of = np.full(len(owners), -1)
    if system.patches is None:
        sets, set_of[probes], enough = _nearest(system, query, probes)
    else:
        sets, set_of[probes], enough = heaviest_patches(picker, system, Query(regions.nodes[probes].T))
    reached[owners[probes[~enough]]] = False
    return Members(regions, sets, set_of, reached)


def heaviest_patches(picker: Picker, system: System, places: Query) -> tuple[Integers, Integers, Booleans]:
    """Sets of samples, the one of each place, and whether each place has enough."""
    assert system.patches is not None
    cover = cover_of(picker, system, places)
    patch, probe = cover.pairs()
    bumps = cover.boxes[patch].bumps(within_root(system.patches.place(places.coords))[probe, None])[:, 0]
    order = np.lexsort((bumps, probe))
    heaviest = patch[order[np.diff(probe[order], append=-1) != 0]]
    used, set_of = np.unique(heaviest, return_inverse=True)
    sets = np.vstack([members for _, members in with_members(picker, system, cover[used])])
    enough = within_reach(system, places)
    return sets, set_of, np.ones(len(places), dtype=bool) if enough is None else enough


def _nearest(system: System, query: Query, probes: Integers) -> tuple[Integers, Integers, Booleans]:
    """As `heaviest_patches`. A small region has the neighbours of its centre, as a block has."""
    regions = query.regions
    assert regions is not None
    central, _ = nearest_in_full(system, query.coords)
    lags = system.coords[central] - query.coords.T[:, None]
    reach = (np.linalg.norm(lags, axis=2) * (central >= 0)).max(axis=1)
    spread = np.linalg.norm(regions.nodes - query.coords.T[regions.owners], axis=1)
    small = np.maximum.reduceat(spread, regions.starts[:-1]) <= SMALL * reach

    set_of = regions.owners[probes]
    own = ~small[set_of]
    set_of[own] = len(query) + np.arange(np.count_nonzero(own))
    sets, enough = nearest_in_full(system, np.hstack([query.coords, regions.nodes[probes[own]].T]))
    return sets, set_of, enough[set_of]


def nearest_in_full(system: System, places: Floats) -> tuple[Integers, Booleans]:
    """The neighbours of places (d, m), however many a radius holds, and whether each has enough."""
    assert system.search is not None
    neighbors = find_neighbors(system, Query(places))
    variable = np.where(neighbors >= 0, system.variable[neighbors], -1)
    found = np.column_stack([(variable == each).sum(axis=1) for each in range(len(system.counts))])
    if system.search.open_ended and (found == system.search.most).any():
        return nearest_in_full(system.widened(), places)
    return neighbors, np.asarray((found >= system.search.least).all(axis=1))
