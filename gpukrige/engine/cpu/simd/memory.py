"""Plain pointers and records for kernels.

Arrays would cost a reference count and a dozen machine words at every call between steps, and each
combination of their flags would be compiled anew. A record is one word, and its fields are typed once.
"""

import operator
from typing import Annotated, Any, ClassVar, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model, type_callable

from gpukrige.engine.cpu.simd.bounds import BOUNDS_WORDS, CheckedPointer, bounds_of, moved, paired, pointer_to
from gpukrige.engine.cpu.simd.lanes import lanes_type
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import intrinsic

# In a kernel these are pointers, which take indexing and `+ offset`. Python gives arrays for them.
Doubles = Annotated[Any, pointer_to(types.float64), np.float64]
Longs = Annotated[Any, pointer_to(types.int64), np.int64]
Ints = Annotated[Any, pointer_to(types.int32), np.int32]
Bytes = Annotated[Any, pointer_to(types.uint8), np.uint8]
Vectors = Annotated[Any, pointer_to(lanes_type), np.float64]

MOST_AXES = 4
"""A loop over this many, which skips the absent ones, is unrolled. One over a field's number is not."""

_SCALARS = {int: types.int64, float: types.float64}
_WORD = ir.IntType(64)


def doubles(count: int) -> np.ndarray:
    """Return room for `count` doubles, which starts at a multiple of the size of a vector."""
    room = np.empty(count + LANES)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + count]


def vectors(count: int) -> np.ndarray:
    """Return aligned room for `count` vectors."""
    return doubles(count * LANES)


def zeros(count: int) -> np.ndarray:
    """Return aligned zeros. Lanes that are computed and thrown away then hold no slow subnormal numbers."""
    room = doubles(count)
    room[:] = 0.0
    return room


def longs(count: int) -> np.ndarray:
    """Return room for `count` 64-bit integers."""
    return np.empty(count, dtype=np.int64)


def spanned(rows: np.ndarray) -> np.ndarray:
    """Return a flat view of a 2-D array whose rows may have gaps between them, from its start to its end."""
    count, length = rows.shape
    pitch = rows.strides[0] // rows.itemsize
    size = (count - 1) * pitch + length if rows.size else 0
    return np.lib.stride_tricks.as_strided(rows, (size,), (rows.itemsize,))


class RecordType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"Record[{name}]")


class Record:
    """A subclass lists its fields as annotations. Kernels get `address`, and open it with `opener`.

    In memory, a record is one word for each field, followed by the bounds of each for the checked mode.
    """

    _hints: ClassVar[dict[str, Any]]
    _scalars: ClassVar[dict[str, str]]
    """The dtype of each field that is a number."""

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls._hints = {name: hint for name, hint in hints.items() if not name.startswith("_")}
        cls._scalars = {name: _SCALARS[hint].name for name, hint in cls._hints.items() if hint in _SCALARS}

    def __init__(self, **fields: Any) -> None:
        self._words = np.zeros(len(self._hints) * (1 + BOUNDS_WORDS), dtype=np.int64)
        for slot, name in enumerate(self._hints):
            value = fields.pop(name)
            if name in self._scalars:
                self._words.view(self._scalars[name])[slot] = value
            elif isinstance(value, Record):
                self._words[slot] = value.address
            else:
                self._point_at(value, slot, name)
            setattr(self, name, value)  # which keeps it alive
        assert not fields, fields

    def _point_at(self, array: np.ndarray, slot: int, name: str) -> None:
        pointer, dtype = self._hints[name].__metadata__
        assert array.flags.c_contiguous, name
        assert array.dtype == dtype, name
        self._words[slot] = array.ctypes.data
        if isinstance(pointer, CheckedPointer):
            element_bytes = array.itemsize * (LANES if pointer.dtype == lanes_type else 1)
            first = _bounds_slot(len(self._hints), slot)
            label = f"{type(self).__name__}.{name}"
            self._words[first : first + BOUNDS_WORDS] = bounds_of(array, label, element_bytes)

    @property
    def address(self) -> int:
        return self._words.ctypes.data

    @classmethod
    def _type(cls) -> RecordType:
        # Numba tells types apart by their names, so records of different modules must not share one.
        name = f"{cls.__module__}.{cls.__qualname__}"
        return RecordType(name, {field: _numba_type(hint) for field, hint in cls._hints.items()})

    @classmethod
    def opener(cls) -> Any:
        """Return the function with which a kernel turns an address into a record of this class."""

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], _WORD.as_pointer())

        def open_record(context: Any, address: Any) -> Any:
            return cls._type()(types.int64), lower

        return intrinsic(open_record)


def _bounds_slot(fields: int, slot: int) -> int:
    return fields + slot * BOUNDS_WORDS


def _numba_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    if get_args(hint):
        return get_args(hint)[1]
    return hint._type()


register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: Any, name: str) -> Any:  # type: ignore[override]
        return record.fields.get(name)


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, record: RecordType, words: Any, name: str) -> Any:
    slot = list(record.fields).index(name)
    kind = record.fields[name]
    checked = isinstance(kind, CheckedPointer)
    stored = context.get_value_type(types.CPointer(kind.dtype) if checked else kind)
    field = builder.load(builder.bitcast(builder.gep(words, [_WORD(slot)]), stored.as_pointer()))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it may leave loops
    if not checked:
        return field
    bounds = builder.gep(words, [_WORD(_bounds_slot(len(record.fields), slot))])
    return paired(builder, field, bounds)


@type_callable(operator.add)
def _type_offset(context: Any) -> Any:
    def typer(pointer: Any, offset: Any) -> Any:
        if isinstance(pointer, types.CPointer) and isinstance(offset, types.Integer):
            return pointer
        return None

    return typer


@lower_builtin(operator.add, types.CPointer, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, offset = values
    return moved(builder, pointer, lambda address: builder.gep(address, [offset]))


def _recast(element: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = context.get_value_type(types.CPointer(element))
        return moved(builder, values[0], lambda address: builder.bitcast(address, target))

    def recast(context: Any, pointer: Any) -> Any:
        return type(pointer)(element)(pointer), lower

    return intrinsic(recast)


as_doubles = _recast(types.float64)
as_vectors = _recast(lanes_type)
