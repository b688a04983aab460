"""The checked mode, in which every read and write through a pointer is checked against its array.

With GPUKRIGE_CHECK_BOUNDS=1, a pointer in a kernel is a pair: the address, and where to find the bounds of
the field that it came from. Offsets, casts and calls carry the bounds along. Otherwise a pointer is a bare
address, and nothing in this module adds an instruction.
"""

import ctypes
import operator
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model

from gpukrige.jit.toolchain import CHECKED

BOUNDS_WORDS = 3
"""The bounds of a field are its first address, its size in bytes, and the address of its reporter."""

_WORD = ir.IntType(64)

# A reporter is a Python function that a kernel calls just before it raises, since the error itself can
# carry only constants. Its arguments are whether the access writes, and its offset, its span and the size
# of the field, in bytes.
_Reporter = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
_REPORTER = ir.FunctionType(ir.VoidType(), [_WORD] * 4).as_pointer()
_reporters: dict[tuple[str, int], Any] = {}
_reported = threading.local()


class OutOfBoundsError(IndexError):
    """A kernel was about to read or write outside an array. The message names the record and the field."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(message or _reported.message)


def bounds_of(array: np.ndarray, name: str, element_bytes: int) -> tuple[int, int, int]:
    """Return the words that a checked pointer into this array refers to."""

    def report(writes: int, offset: int, span: int, size: int) -> None:
        first = offset // element_bytes
        last = (offset + span - 1) // element_bytes
        place = f"{name}[{first}]" if first == last else f"{name}[{first}:{last + 1}]"
        verb = "write" if writes else "read"
        _reported.message = f"A kernel tried to {verb} {place}, but its length is {size // element_bytes}."

    reporter = _reporters.setdefault((name, element_bytes), _Reporter(report))
    return array.ctypes.data, array.nbytes, ctypes.cast(reporter, ctypes.c_void_p).value or 0


class CheckedPointer(types.CPointer):
    """The Numba type of a pointer that knows its bounds."""


@register_model(CheckedPointer)
class _CheckedPointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: CheckedPointer) -> None:
        address = manager.lookup(kind.dtype).get_data_type().as_pointer()
        super().__init__(manager, kind, ir.LiteralStructType([address, _WORD.as_pointer()]))


def pointer_to(element: Any) -> Any:
    """Return the Numba type of a pointer to this type of element."""
    return CheckedPointer(element) if CHECKED else types.CPointer(element)


def paired(builder: Any, address: Any, bounds: Any) -> Any:
    """Make a checked pointer."""
    pair = ir.LiteralStructType([address.type, bounds.type])(ir.Undefined)
    return builder.insert_value(builder.insert_value(pair, address, 0), bounds, 1)


def moved(builder: Any, pointer: Any, move: Any) -> Any:
    """Apply `move` to the address of a pointer, and keep its bounds if it has any."""
    if not isinstance(pointer.type, ir.LiteralStructType):
        return move(pointer)
    return paired(builder, move(builder.extract_value(pointer, 0)), builder.extract_value(pointer, 1))


def unwrapped(
    context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]
) -> tuple[Any, list[Any]]:
    """Return the builder and the arguments with which an intrinsic should emit its instructions.

    Pointers become bare addresses, and the builder checks whatever is loaded or stored through them.
    """
    if not CHECKED:
        return builder, list(values)
    checking = _CheckingBuilder(context, builder)
    arguments = [
        checking.follow(value) if isinstance(kind, CheckedPointer) else value
        for kind, value in zip(kinds, values, strict=True)
    ]
    return checking, arguments


class _CheckingBuilder:
    """An LLVM builder that follows addresses through `gep` and `bitcast`, and checks `load` and `store`."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context = context
        self._builder = builder
        self._bounds: dict[Any, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._builder, name)

    def follow(self, pointer: Any) -> Any:
        """Return the address of a checked pointer, and remember its bounds."""
        address = self._builder.extract_value(pointer, 0)
        self._bounds[address] = self._builder.extract_value(pointer, 1)
        return address

    def gep(self, address: Any, *arguments: Any, **options: Any) -> Any:
        return self._derived(address, self._builder.gep(address, *arguments, **options))

    def bitcast(self, value: Any, *arguments: Any, **options: Any) -> Any:
        return self._derived(value, self._builder.bitcast(value, *arguments, **options))

    def load(self, address: Any, *arguments: Any, **options: Any) -> Any:
        self._check(address, writes=False)
        return self._builder.load(address, *arguments, **options)

    def store(self, value: Any, address: Any, *arguments: Any, **options: Any) -> Any:
        self._check(address, writes=True)
        return self._builder.store(value, address, *arguments, **options)

    def _derived(self, origin: Any, address: Any) -> Any:
        if origin in self._bounds:
            self._bounds[address] = self._bounds[origin]
        return address

    def _check(self, address: Any, *, writes: bool) -> None:
        if address not in self._bounds:
            return
        builder = self._builder
        start, size, reporter = (self._word(self._bounds[address], n) for n in range(BOUNDS_WORDS))
        span = _WORD(self._context.get_abi_sizeof(address.type.pointee))
        offset = builder.sub(builder.ptrtoint(address, _WORD), start)
        before = builder.icmp_signed("<", offset, _WORD(0))
        beyond = builder.icmp_signed(">", offset, builder.sub(size, span))
        with builder.if_then(builder.or_(before, beyond), likely=False):
            builder.call(builder.inttoptr(reporter, _REPORTER), [_WORD(int(writes)), offset, span, size])
            self._context.call_conv.return_user_exc(builder, OutOfBoundsError, ())

    def _word(self, bounds: Any, index: int) -> Any:
        word = self._builder.load(self._builder.gep(bounds, [_WORD(index)]))
        word.set_metadata("invariant.load", self._builder.module.add_metadata([]))
        return word


@lower_builtin(operator.getitem, CheckedPointer, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder, (address, index) = unwrapped(context, builder, signature.args, values)
    return builder.load(builder.gep(address, [index]))


@lower_builtin(operator.setitem, CheckedPointer, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder, (address, index, value) = unwrapped(context, builder, signature.args, values)
    builder.store(value, builder.gep(address, [index]))
