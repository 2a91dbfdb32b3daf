"""SIMD vectors with Python's operators, which emit LLVM instructions while numba compiles.

Left to itself, the compiler widens the 16-bit comparisons and spills weights to memory. With
explicit vectors they stay in registers, and LLVM still fits them to whatever processor it finds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)


@dataclass(frozen=True)
class Lanes:
    """Unsigned integers that wrap around, or doubles. A plain number stands for every lane."""

    builder: Any
    value: Any

    @classmethod
    def repeat(cls, builder: Any, scalar: Any, count: int) -> "Lanes":
        vector = ir.Constant(ir.VectorType(scalar.type, 1), None)
        return cls(builder, builder.insert_element(vector, scalar, _INDEX(0))).pick([0] * count)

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

    def __rshift__(self, other: "Operand") -> "Lanes":
        return self._apply("lshr", other)

    def compare(self, operator: str, other: "Operand") -> "Lanes":
        """One bit a lane."""
        return self._new(self.builder.icmp_unsigned(operator, self.value, self._operand(other)))

    def choose(self, if_set: "Lanes", otherwise: "Lanes") -> "Lanes":
        return self._new(self.builder.select(self.value, if_set.value, otherwise.value))

    def pick(self, lanes: Sequence[int]) -> "Lanes":
        order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
        return self._new(self.builder.shuffle_vector(self.value, self.value, order))

    def split(self, bits: int) -> "Lanes":
        """Cut each lane into lanes of `bits`, the lowest bits first."""
        count = len(self) * self.bits // bits
        return self._new(self.builder.bitcast(self.value, ir.VectorType(ir.IntType(bits), count)))

    def resize(self, bits: int) -> "Lanes":
        change = self.builder.zext if bits > self.bits else self.builder.trunc
        return self._new(change(self.value, ir.VectorType(ir.IntType(bits), len(self))))

    def to_double(self) -> "Lanes":
        if self._floating:
            return self
        doubles = ir.VectorType(DOUBLE, len(self))
        return self._new(self.builder.sitofp(self.resize(32).value, doubles))

    def look_up(self, table: Any) -> "Lanes":
        """The float32 entries at these places of `table`, as doubles."""
        build, places = self.builder, self.resize(32).value
        found = ir.Constant(ir.VectorType(ir.FloatType(), len(self)), None)
        for lane in map(_INDEX, range(len(self))):
            entry = build.load(build.gep(table, [build.extract_element(places, lane)]))
            found = build.insert_element(found, entry, lane)
        return self._new(build.fpext(found, ir.VectorType(DOUBLE, len(self))))

    @property
    def bits(self) -> int:
        return 64 if self._floating else int(self.value.type.element.width)

    @property
    def _floating(self) -> bool:
        return bool(self.value.type.element == DOUBLE)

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
