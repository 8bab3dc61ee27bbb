"""Dataclasses that compiled code reads by name, through a single pointer.

Numba passes a tuple of arrays as hundreds of machine arguments, which is slow to compile and to
call, and its own classes need its allocator. A `Struct` is instead a table of its fields'
addresses and shapes, built with Numba's low-level extension interface.

The table is of 64-bit *words*, with the fields in order. A number takes one word, and so does the
address of an inner struct's table. An array takes one for its address, and one for each axis's
length. Numbers are thus copied once, when the table is made, while arrays stay shared.

A `kind` is a Numba type, except in `zeros`, where it is a NumPy dtype, and in `word`, an LLVM type.
"""

import functools
import itertools
import math
import struct
import typing
import zlib
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import extending, types

# The public interface can add an attribute only by compiling a function for it, at 20 ms each.
from numba.core.typing.templates import AttributeTemplate
from numpy.typing import NDArray

from degrade_env.support.arrays import Flags, Floats, Integers

# Each pairs a type for Python with one for Numba, in which ::1 marks the contiguous axis.
Vector = Annotated[Floats, types.float64[::1]]
Matrix = Annotated[Floats, types.float64[:, ::1]]
Cube = Annotated[Floats, types.float64[:, :, ::1]]
IntVector = Annotated[Integers, types.int64[::1]]
IntMatrix = Annotated[Integers, types.int64[:, ::1]]
FlagVector = Annotated[Flags, types.boolean[::1]]
SingleMatrix = Annotated[NDArray[np.float32], types.float32[:, ::1]]

# In bytes.
_CACHE_LINE = 64
# Rows whose length is a multiple of a large power of two would compete for one set of the
# processor's cache. So a row of a multiple of `_CROWDED_LENGTH` entries gets `_PADDING` more, which
# for float64 is one cache line.
_CROWDED_LENGTH = 64
_PADDING = 8
_WORD = ir.IntType(64)


class Struct:
    """The base of frozen dataclasses that are handed to compiled code.

    Compiled code sees the fields and the properties that are annotated `int`, `float`, as another
    struct, or with one of this module's array types. A field that is a struct may be None, and the
    branches that need it are then not compiled.

    An array may have gaps between its rows, as from `zeros`. Compiled code then sees the rows at
    their padded length, so it must be told how many columns are in use.
    """

    # The class's type as it is declared, with every inner struct present.
    kind: ClassVar["_StructType"]

    def __init_subclass__(cls) -> None:
        hints = dict(cls.__annotations__)
        for name, member in vars(cls).items():
            if isinstance(member, property):
                hints[name] = member.fget.__annotations__["return"]
        fields = {name: _numba_type(hint) for name, hint in hints.items()}
        cls.kind = _StructType(cls.__name__, fields)

    @functools.cached_property
    def numba_type(self) -> "_StructType":
        """The instance's type, which tells which of its inner structs are None."""
        fields = dict(self.kind.fields)
        for name, value in vars(self).items():
            if value is None:
                fields[name] = types.none
            elif isinstance(value, Struct):
                fields[name] = value.numba_type
        return self.kind if fields == self.kind.fields else _StructType(self.kind.name, fields)

    @functools.cached_property
    def address(self) -> int:
        """The address of the table of 64-bit words that compiled code reads the fields from."""
        fields = self.numba_type.fields.items()
        words = [word for name, kind in fields for word in _words(getattr(self, name), kind)]
        table = np.array(words, np.int64)
        # The table must live as long as the struct, which is frozen.
        vars(self)["_table"] = table
        return int(table.ctypes.data)

    def __getstate__(self) -> dict[str, Any]:
        # A copy or a pickle has its arrays at other addresses, so it must make its own table.
        return {k: v for k, v in vars(self).items() if k not in ("numba_type", "address", "_table")}


def zeros(*shape: int, kind: Any = np.float64) -> Any:
    """An array on cache lines of its own, so that two threads never write to the same one."""
    *rows, columns = shape
    padded = columns + _PADDING if columns % _CROWDED_LENGTH == 0 else columns
    size = math.prod(rows) * padded * np.dtype(kind).itemsize
    memory = np.zeros(size + 2 * _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return np.ndarray((*rows, padded), kind, memory, start)[..., :columns]


def _numba_type(hint: Any) -> Any:
    if typing.get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    if alternatives := typing.get_args(hint):
        # An optional struct, which must be written with None last: `SomeStruct | None`.
        hint = alternatives[0]
    if hint is int:
        return types.int64
    if hint is float:
        return types.float64
    return hint.kind


def _words(value: Any, kind: Any) -> Iterator[int]:
    """A field's entries in the table: an array's address and lengths, or else one word."""
    if isinstance(kind, types.Array):
        lengths = _padded_lengths(value, kind)
        yield from (value.ctypes.data, *lengths)
    elif kind == types.float64:
        # The float's own 64 bits, read as an integer.
        yield from struct.unpack("q", struct.pack("d", value))
    elif isinstance(value, Struct):
        yield value.address
    else:
        yield 0 if value is None else value


def _padded_lengths(array: Any, kind: Any) -> list[int]:
    """The shape of the array with any gaps between its rows.

    Compiled code checks nothing, so a wrong array is refused here. It would be a wrong number or
    a crash.
    """
    lengths = list(array.shape)
    is_dense = array.flags.c_contiguous
    if not is_dense and array.ndim > 1 and array.strides[-1] == array.itemsize:
        # An axis's length in memory is the stride of the axis before it over its own. Only the
        # last axis may be longer there than in the shape.
        lengths[1:] = (outer // inner for outer, inner in itertools.pairwise(array.strides))
        is_dense = lengths[:-1] == list(array.shape[:-1]) and lengths[-1] >= array.shape[-1]
    if array.dtype != kind.dtype.name or array.ndim != kind.ndim or not is_dense:
        raise TypeError(f"expected {kind}, not {array.dtype} with the strides {array.strides}")
    return lengths


class _StructType(types.Type):
    """Numba's type of a struct: its fields' types, and the word at which each field starts."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        self.offsets = {}
        offset = 0
        for field, kind in fields.items():
            self.offsets[field] = offset
            offset += 1 + getattr(kind, "ndim", 0)
        # Numba tells types apart by name, so the name includes a checksum of the fields.
        super().__init__(f"{name}_{zlib.crc32(str(fields).encode()):x}")


# The rest teaches Numba about structs. It holds one as a bare pointer, finds its type, gets the
# pointer from the Python object (unboxing), finds a field's type, and reads the field.
extending.register_model(_StructType)(extending.models.OpaqueModel)


@extending.typeof_impl.register(Struct)
def _type_of(value: Struct, _: Any) -> Any:
    return value.numba_type


@extending.unbox(_StructType)
def _unbox(_: Any, value: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(value, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return extending.NativeValue(pointer, is_error=unboxer.pyapi.c_api_error())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, owner: _StructType, name: str) -> Any:  # type: ignore[override]
        return owner.fields.get(name)


@extending.lower_getattr_generic(_StructType)
def _read_field(context: Any, builder: Any, owner: _StructType, pointer: Any, name: str) -> Any:
    """Emit the instructions for `struct.name`."""

    def word(index: int, kind: Any = _WORD) -> Any:
        table = builder.bitcast(pointer, _WORD.as_pointer())
        place = builder.gep(table, [_WORD(owner.offsets[name] + index)])
        value = builder.load(builder.bitcast(place, kind.as_pointer()))
        # The table never changes, so the compiler may move this load out of any loop.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    kind = owner.fields[name]
    if not isinstance(kind, types.Array):
        return word(0, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    shape: list[Any] = []
    strides = [_WORD(np.dtype(kind.dtype.name).itemsize)]
    # Word 0 is the data's address, and the lengths follow. From the last axis to the first, each
    # length times its stride is the next stride out. The final product is the whole size, unused.
    for axis in range(kind.ndim, 0, -1):
        shape.insert(0, word(axis))
        strides.insert(0, builder.mul(strides[0], shape[0]))
    data = word(0, array.data.type)
    # Without a meminfo, Numba counts no references. The Python struct keeps the array alive.
    context.populate_array(
        array, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()  # noqa: SLF001 (the documented way to a structure's value)
