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
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from gpukrige.engine.cpu.simd.lanes import lanes_type
from gpukrige.engine.cpu.simd.traced import LANES

# In a kernel these are pointers, which take indexing and `+ offset`. Python gives arrays for them.
Doubles = Annotated[Any, types.CPointer(types.float64), np.float64]
Longs = Annotated[Any, types.CPointer(types.int64), np.int64]
Ints = Annotated[Any, types.CPointer(types.int32), np.int32]
Bytes = Annotated[Any, types.CPointer(types.uint8), np.uint8]
Vectors = Annotated[Any, types.CPointer(lanes_type), np.float64]

_SCALARS = {int: types.int64, float: types.float64}


def vectors(count: int) -> np.ndarray:
    """Aligned room for `count` vectors."""
    room = np.empty((count + 1) * LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + count * LANES]


class RecordType(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"Record[{name}]")


class Record:
    """A subclass lists its fields as annotations. Kernels get `address`, and open it with `opener`."""

    _hints: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        cls._hints = {
            name: hint for name, hint in get_type_hints(cls, include_extras=True).items() if name != "_hints"
        }

    def __init__(self, **fields: Any) -> None:
        self._words = np.zeros(len(self._hints), dtype=np.int64)
        for slot, (name, hint) in enumerate(self._hints.items()):
            value = fields.pop(name)
            if hint in _SCALARS:
                self._words.view(_SCALARS[hint].name)[slot] = value
            elif isinstance(value, Record):
                self._words[slot] = value.address
            else:
                assert value.flags.c_contiguous, name
                assert value.dtype == get_args(hint)[2], name
                self._words[slot] = value.ctypes.data
            setattr(self, name, value)  # which keeps it alive
        assert not fields, fields

    @property
    def address(self) -> int:
        return self._words.ctypes.data

    @classmethod
    def _type(cls) -> RecordType:
        def kind(hint: Any) -> Any:
            return get_args(hint)[1] if get_args(hint) else _SCALARS.get(hint) or hint._type()

        return RecordType(cls.__name__, {name: kind(hint) for name, hint in cls._hints.items()})

    @classmethod
    def opener(cls) -> Any:
        def open_record(context: Any, address: Any) -> Any:
            return cls._type()(types.int64), lambda context, builder, _, values: builder.inttoptr(
                values[0], _WORDS
            )

        return intrinsic(open_record)


_WORDS = ir.IntType(64).as_pointer()
register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORDS))


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: Any, name: str) -> Any:  # type: ignore[override]
        return record.fields.get(name)


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, record: RecordType, words: Any, name: str) -> Any:
    word = builder.gep(words, [ir.IntType(64)(list(record.fields).index(name))])
    field = builder.load(builder.bitcast(word, context.get_value_type(record.fields[name]).as_pointer()))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it may leave loops
    return field


@type_callable(operator.add)
def _type_offset(context: Any) -> Any:
    return lambda pointer, n: (
        pointer if isinstance(pointer, types.CPointer) and isinstance(n, types.Integer) else None
    )


@lower_builtin(operator.add, types.CPointer, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


def _recast(element: Any) -> Any:
    def recast(context: Any, pointer: Any) -> Any:
        kind = types.CPointer(element)
        return kind(pointer), lambda context, builder, _, values: builder.bitcast(
            values[0], context.get_value_type(kind)
        )

    return intrinsic(recast)


as_doubles, as_vectors = _recast(types.float64), _recast(lanes_type)
