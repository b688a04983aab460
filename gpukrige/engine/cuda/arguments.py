"""The engine's objects as the structs of `arguments.cuh`. What belongs to a system is uploaded once a GPU."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpukrige.engine.batched import resident
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.launch import Fields
from gpukrige.engine.derived import Derived
from gpukrige.engine.lookup import lookup_table
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.solver import Array, Solver
from gpukrige.engine.system import Query, System

_models: WeakKeyDictionary[Covariance, Derived] = WeakKeyDictionary()


def upload(solver: Solver, array: Any, dtype: Any) -> Array:
    return None if array is None else solver.put(np.asarray(array, dtype=dtype))


def model_fields(solver: Solver, model: Covariance, arithmetic: str) -> Fields:
    def build() -> Fields:
        ndim = model.metrics.shape[2]
        reals = {
            "nugget": model.nugget,
            "sills": model.sills,
            "metrics": np.pad(model.metrics, ((0, 0), (0, 0), (0, 3 - ndim))),
            "stretches": model.stretches,
            "headrooms": model.headrooms,
            "parameters": [structure._parameter for structure in model.structures],
            "tolerance": [model.tolerance**2],
        }
        isotropic = [np.array_equal(metric, metric[0, 0] * np.eye(3, ndim)) for metric in model.metrics]
        tabulated = [structure for structure in model.structures if structure.tabulated]
        tables = [lookup_table(type(structure), structure._parameter) for structure in tabulated]  # type: ignore[arg-type]
        with np.errstate(over="ignore"):  # the kernels leave what overflows float32 to float64
            fields = {name: upload(solver, array, arithmetic) for name, array in reals.items()}
        return fields | {
            "isotropic": upload(solver, isotropic, np.uint8),
            "tables": upload(solver, tables, np.float64),
            "variables": len(model.nugget),
        }

    return _models.setdefault(model, Derived()).get((solver.place, arithmetic), build)


def sample_fields(solver: Solver, system: System) -> Fields:
    def build() -> Fields:
        return resident(solver, system)._asdict() | {
            "drift": upload(solver, system.terms, np.int64),
            "ndim": system.coords.shape[1],
            "columns": system.values.shape[1],
            "externals": system.external.shape[1],
            "terms": len(system.terms),
        }

    return system.derived.get(("samples", solver.place), build)


def search_fields(solver: Solver, system: System) -> Fields:
    def build() -> Fields:
        search = system.search
        assert search is not None
        return {
            **{name: solver.put(array) for name, array in tree_of(system)._asdict().items()},
            "folds": upload(solver, system.folds, np.int64),
            "least": upload(solver, search.least, np.int64),
            "radius_squared": search.radius**2,
            "most": search.most,
            "per_sector": min(search.per_sector, search.most),
            "sectors": search.sectors,
            "octants": search.octants,
            "open_ended": search.open_ended,
        }

    return system.derived.get(("search", solver.place), build)


def target_fields(solver: Solver, targets: Query) -> Fields:
    nodes = targets.nodes
    return {
        "coords": upload(solver, targets.coords, np.float64),
        "external": upload(solver, targets.external, np.float64),
        "nodes": upload(solver, nodes, np.float64),
        "node_count": 0 if nodes is None else nodes.shape[1],
        "node_stride": 0 if nodes is None or len(nodes) == 1 else nodes[0].size,
        "count": len(targets),
    }
