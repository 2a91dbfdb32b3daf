"""SIMD vectors with Python's operators, which emit LLVM instructions while numba compiles.

Auto-vectorization widens the 16-bit comparisons and spills weights to memory. With
explicit vectors they stay in registers, and LLVM still fits them to whatever processor it finds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

DOUBLE = ir.DoubleType()
SHORT = ir.IntType(16)
_INDEX = ir.IntType(32)


@dataclass(frozen=True)
class Lanes:
    """Unsigned integers that wrap around, or doubles. An int operand applies to every lane."""

    builder: Any
    value: Any

    @classmethod
    def broadcast(cls, builder: Any, scalar: Any, count: int) -> "Lanes":
        vector = ir.Constant(ir.VectorType(scalar.type, 1), None)
        return cls(builder, builder.insert_element(vector, scalar, _INDEX(0))).shuffle([0] * count)

    def __len__(self) -> int:
        return int(self.value.type.count)

    def __add__(self, other: "Operand") -> "Lanes":
        return self._apply("fadd" if self._floating else "add", other)

    def __mul__(self, other: "Operand") -> "Lanes":
        return self._apply("fmul" if self._floating else "mul", other)

    def __xor__(self, other: "Operand") -> "Lanes":
        return self._apply("xor", other)

    def __and__(self, other: "Operand") -> "Lanes":
        return self._apply("and_", other)

    def __lshift__(self, other: "Operand") -> "Lanes":
        return self._apply("shl", other)

    def __rshift__(self, other: "Operand") -> "Lanes":
        return self._apply("lshr", other)

    def compare(self, operator: str, other: "Operand") -> "Lanes":
        """An unsigned comparison, which gives one bit per lane."""
        return self._new(self.builder.icmp_unsigned(operator, self.value, self._operand(other)))

    def exceeds_signed(self, limit: int) -> "Lanes":
        """A comparison that reads the lanes as signed. It gives one bit per lane."""
        return self._new(self.builder.icmp_signed(">", self.value, self._operand(limit)))

    def if_any(self, rare: Callable[[], "Lanes"], otherwise: "Lanes") -> "Lanes":
        """`rare()` if any of these bits is set. A branch skips its instructions if none is."""
        build, result = self.builder, Variable(otherwise)
        bits = build.bitcast(self.value, ir.IntType(len(self)))
        with build.if_then(build.icmp_unsigned("!=", bits, bits.type(0)), likely=False):
            result.set(rare())
        return result.get()

    def select(self, if_set: "Lanes", otherwise: "Lanes") -> "Lanes":
        return self._new(self.builder.select(self.value, if_set.value, otherwise.value))

    def shuffle(self, lanes: Sequence[int]) -> "Lanes":
        return self._new(self.builder.shuffle_vector(self.value, self.value, _indices(lanes)))

    def interleave(self, other: "Lanes") -> "Lanes":
        """A lane of these, then a lane of `other`, in turn."""
        order = [lane + side for lane in range(len(self)) for side in (0, len(self))]
        return self._new(self.builder.shuffle_vector(self.value, other.value, _indices(order)))

    def split(self, bits: int) -> "Lanes":
        """The same bits as lanes of `bits`, the lowest first."""
        count = len(self) * self.bits // bits
        return self._new(self.builder.bitcast(self.value, ir.VectorType(ir.IntType(bits), count)))

    def resize(self, bits: int) -> "Lanes":
        """Zero-extend or truncate each lane."""
        change = self.builder.zext if bits > self.bits else self.builder.trunc
        return self._new(change(self.value, ir.VectorType(ir.IntType(bits), len(self))))

    def multiply_by_halves(self, factor: int) -> "Lanes":
        """The same as `self * factor`, for lanes of 64 bits."""
        # AVX2 multiplies only 32-bit halves. LLVM would take three multiplications, but one can
        # give both products of a low half and a high half.
        low, high = factor % 2**32, factor >> 32
        cross = (self.split(32) * ([high, low] * len(self))).split(64)
        return (self & 2**32 - 1) * low + (cross << 32) + (cross & 2**64 - 2**32)

    def saturating_subtract(self, amount: int) -> "Lanes":
        return self.compare(">", amount).select(self + -amount, self & 0)

    def lookup_short(self, table: Sequence[int]) -> "Lanes":
        """Index a table of 64 entries by 32 lanes of 16 bits. Needs `has_register_lookup`."""
        return self._permute("hi", self._operand(table[:32]), self._operand(table[32:]))

    def lookup_double(self, table: Any) -> "Lanes":
        """Index 16 doubles at an address by 32 lanes of 16 bits. Needs `has_register_lookup`."""
        build, eight = self.builder, ir.VectorType(DOUBLE, 8)
        halves = (
            build.bitcast(build.gep(table, [_INDEX(at)]), eight.as_pointer()) for at in (0, 8)
        )
        low, high = (build.load(half, align=8, typ=eight) for half in halves)
        found = []
        for first in range(0, len(self), 8):
            # Only the lowest bits of each index are read, so the others may repeat them.
            spread = self.shuffle([first + lane // 4 for lane in range(32)]).split(64)
            found.append(spread._permute("pd", low, high).value)
        while len(found) > 1:
            both = _indices(range(2 * found[0].type.count))
            found = [*found[2:], build.shuffle_vector(found[0], found[1], both)]
        return self._new(found[0])

    def to_double(self, *, maximum: int) -> "Lanes":
        """Convert to doubles. No lane may be greater than `maximum`."""
        doubles = ir.VectorType(DOUBLE, len(self))
        if self._floating:
            return self
        if maximum >= 64 or not has_register_lookup():
            return self._new(self.builder.sitofp(self.resize(32).value, doubles))
        # As a double, an integer under 64 has bits only in its top 16, so a lookup is cheaper.
        leading = self.lookup_short((np.arange(64.0).view(np.int64) >> 48).tolist())
        order = [i for lane in range(len(self)) for i in (*[len(self)] * 3, lane)]
        spread = self.builder.shuffle_vector(leading.value, self._operand(0), _indices(order))
        return self._new(self.builder.bitcast(spread, doubles))

    def gather(self, table: Any) -> "Lanes":
        """The float32 entries at these indices of `table`, as doubles."""
        build, indices = self.builder, self.resize(32).value
        found = ir.Constant(ir.VectorType(ir.FloatType(), len(self)), None)
        for lane in map(_INDEX, range(len(self))):
            entry = build.load(build.gep(table, [build.extract_element(indices, lane)]))
            found = build.insert_element(found, entry, lane)
        return self._new(build.fpext(found, ir.VectorType(DOUBLE, len(self))))

    @property
    def bits(self) -> int:
        return 64 if self._floating else int(self.value.type.element.width)

    @property
    def _floating(self) -> bool:
        return bool(self.value.type.element == DOUBLE)

    def _permute(self, kind: str, low: Any, high: Any) -> "Lanes":
        signature = ir.FunctionType(low.type, [low.type, self.value.type, high.type])
        name = f"llvm.x86.avx512.vpermi2var.{kind}.512"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self._new(self.builder.call(function, [low, self.value, high]))

    def _apply(self, instruction: str, other: "Operand") -> "Lanes":
        flags = ["contract"] if self._floating else []  # lets a product and a sum fuse
        emit = getattr(self.builder, instruction)
        return self._new(emit(self.value, self._operand(other), flags=flags))

    def _operand(self, other: "Operand") -> Any:
        if isinstance(other, Lanes):
            return other.value
        each = [other] * len(self) if isinstance(other, int) else list(other)
        return ir.Constant(self.value.type, each)

    def _new(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)


Operand = Lanes | int | Sequence[int]


class Variable:
    """Lanes that last from one row to the next. LLVM keeps them in registers."""

    def __init__(self, first: Lanes) -> None:
        self._build = first.builder
        self._address = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Lanes:
        return Lanes(self._build, self._build.load(self._address))

    def set(self, lanes: Lanes) -> None:
        self._build.store(lanes.value, self._address)


class Buffer:
    """An array of lanes on the stack, which carries results from one loop to the next."""

    def __init__(self, like: Lanes, length: int) -> None:
        self._build, self._vector = like.builder, like.value.type
        self._address = cgutils.alloca_once(like.builder, self._vector, size=length)

    def get(self, index: Any, count: int | None = None) -> Lanes:
        """Entry `index`, or part `index` if the whole array is cut into parts of `count` lanes."""
        part = ir.VectorType(self._vector.element, count or self._vector.count)
        parts = self._build.bitcast(self._address, part.as_pointer())
        return Lanes(self._build, self._build.load(self._build.gep(parts, [index])))

    def set(self, index: Any, lanes: Lanes) -> None:
        self._build.store(lanes.value, self._build.gep(self._address, [index]))


def has_register_lookup() -> bool:
    """Whether the processor can look up 32 numbers in a table with one instruction."""
    return _has_feature("avx512bw")


def has_only_avx2() -> bool:
    """Whether the processor has AVX2, but not the AVX-512 that `has_register_lookup` needs."""
    return _has_feature("avx2") and not has_register_lookup()


def _has_feature(name: str) -> bool:
    return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def _indices(lanes: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
