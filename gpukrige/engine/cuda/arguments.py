"""A system as the structs of `arguments.cuh`. Each is uploaded once to each GPU."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.batched import Resident
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct
from gpukrige.engine.derived import Derived
from gpukrige.engine.lookup import lookup_table
from gpukrige.engine.memory import Array
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.system import System

_models: WeakKeyDictionary[Covariance, Derived] = WeakKeyDictionary()


def in_three_dimensions(array: Floats, axes: int = 1) -> Floats:
    """With zeros that bring its last few axes to a length of 3."""
    return np.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, 3 - size) for size in array.shape[-axes:]])


def _held(array: Any) -> Array:
    return None if array is None else worker().card.hold(array)


def model_struct(model: Covariance, arithmetic: str = "float64") -> Struct:
    here = worker()

    def build() -> Struct:
        reals = {
            "nugget": model.nugget,
            "sills": model.sills,
            "metrics": model.square_metrics(4)[:, :3, :3],
            "stretches": model.stretches,
            "headrooms": model.headrooms,
            "parameters": [structure.parameter for structure in model.structures],
            "tolerance": [model.tolerance**2],
        }
        tabulated = [structure for structure in model.structures if structure.tabulated]
        tables = [lookup_table(type(structure), structure.parameter) for structure in tabulated]  # type: ignore[arg-type]
        with np.errstate(over="ignore"):  # the kernels leave what overflows float32 to float64
            fields = {name: here.send(array, arithmetic) for name, array in reals.items()}
        fields |= {"isotropic": here.send(model.round, np.uint8), "tables": here.put(tables, np.float64)}
        return Struct("Model", arithmetic, **fields, variables=len(model.nugget))

    return _models.setdefault(model, Derived()).get((here.card, arithmetic), build)


def metrics_on_four_axes(model: Covariance) -> Array:
    here = worker()
    derived = _models.setdefault(model, Derived())
    return derived.get((here.card, "four axes"), lambda: here.put(model.square_metrics(4), "float64"))


def samples_struct(system: System) -> Struct:
    def build() -> Struct:
        return Struct(
            "Samples",
            **{name: _held(getattr(system, name)) for name in Resident._fields},
            drift=_held(system.terms),
            may_hide=system.may_hide_instability,
            ndim=system.coords.shape[1],
            columns=system.values.shape[1],
            externals=system.external.shape[1],
            terms=len(system.terms),
        )

    return system.derived.get(("samples", worker().card), build)


def search_struct(system: System) -> Struct:
    here, search = worker(), system.search
    assert search is not None

    def build() -> Struct:
        return Struct(
            "Search",
            **{name: _held(array) for name, array in tree_of(system)._asdict().items()},
            metric=None if search.metric is None else here.send(in_three_dimensions(search.metric, 2)),
            folds=here.send(system.folds, np.int64),
            least=here.put(search.least, np.int64),
            radius_squared=search.radius**2,
            variables=len(system.counts),
            most=search.most,
            per_sector=min(search.per_sector, search.most),
            sectors=search.sectors,
            octants=search.octants,
            open_ended=search.open_ended,
        )

    return system.derived.get(("search", here.card), build)
