"""The vector paths: how each multiplies a vector of bytes by one coefficient, in LLVM IR.

A path knows nothing of loops or memory. `loops` builds those round it.
"""

from abc import ABC, abstractmethod

import numpy as np

from meshmend.codes.gf256 import PRODUCT, Bytes


class Code:
    """The lines of one function of LLVM IR."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def emit(self, *lines: str) -> None:
        self.lines += lines

    def value(self, instruction: str) -> str:
        """Emit an instruction, and return the name of its result."""
        name = f"%v{len(self.lines)}"
        self.emit(f"{name} = {instruction}")
        return name

    def offset(self, address: str, distance: str | int) -> str:
        return self.value(f"getelementptr i8, i8* {address}, i64 {distance}")

    def load(self, kind: str, address: str, distance: str | int = 0) -> str:
        return self.value(f"load {kind}, {kind}* {self._pointer(kind, address, distance)}, align 1")

    def store(self, kind: str, value: str, address: str, distance: str | int) -> None:
        self.emit(
            f"store {kind} {value}, {kind}* {self._pointer(kind, address, distance)}, align 1"
        )

    def _pointer(self, kind: str, address: str, distance: str | int) -> str:
        # Typed pointers are the one spelling that every supported llvmlite reads.
        return self.value(f"bitcast i8* {self.offset(address, distance)} to {kind}*")


class VectorPath(ABC):
    name: str
    features: tuple[str, ...] = ()
    """What the CPU must have, in LLVM's names."""
    lanes: int
    """Bytes in a vector."""
    vectors: tuple[int, ...]
    """Vectors of each row in one step, for bands of 1, 2, ... rows. All sums fit in registers."""
    sources_per_turn = 1
    declarations = ""

    @property
    def vector(self) -> str:
        return f"<{self.lanes} x i8>"

    def step(self, height: int) -> int:
        """The columns that a band of `height` rows does at once."""
        return self.lanes * self.vectors[height - 1]

    @abstractmethod
    def tables(self) -> Bytes:
        """One row for each coefficient, in the form that `coefficient` loads."""

    @abstractmethod
    def coefficient(self, code: Code, table: str) -> list[str]:
        """Load one row of `tables` into registers."""

    def operand(self, code: Code, data: str) -> list[str]:
        """Do the work on a vector that all of its coefficients share."""
        return [data]

    @abstractmethod
    def multiply(self, code: Code, factor: str, operand: str) -> str:
        """Multiply one part of a coefficient by its part of an operand. The parts add up."""

    def _repeat(self, code: Code, value: str, kind: str, count: int, lanes: int) -> str:
        """Fill `lanes` lanes with copies of a vector of `count` elements."""
        mask = ", ".join(f"i32 {lane % count}" for lane in range(lanes))
        short = f"<{count} x {kind}>"
        return code.value(f"shufflevector {short} {value}, {short} undef, <{lanes} x i32> <{mask}>")


class Gfni(VectorPath):
    """Multiplying by a constant is an 8 x 8 matrix of bits, which GFNI applies to 64 bytes."""

    name = "gfni"
    features = ("gfni", "avx512f", "avx512bw")
    lanes = 64
    vectors = (4, 4, 4, 4, 2, 2, 2, 2)
    sources_per_turn = 2  # The sum and two products make one three-way XOR.
    declarations = "declare <64 x i8> @llvm.x86.vgf2p8affineqb.512(<64 x i8>, <64 x i8>, i8)"

    def tables(self) -> Bytes:
        # Bit j of byte 7-i is bit i of the coefficient times 2^j.
        bits = np.unpackbits(PRODUCT[:, None, 1 << np.arange(8)], axis=1)
        return np.packbits(bits, axis=2, bitorder="little").reshape(256, 8)

    def coefficient(self, code: Code, table: str) -> list[str]:
        words = self._repeat(code, code.load("<1 x i64>", table), "i64", 1, 8)
        return [code.value(f"bitcast <8 x i64> {words} to {self.vector}")]

    def multiply(self, code: Code, factor: str, operand: str) -> str:
        v = self.vector
        return code.value(
            f"call {v} @llvm.x86.vgf2p8affineqb.512({v} {operand}, {v} {factor}, i8 0)"
        )


class _Nibbles(VectorPath):
    """A product is the sum of two look-ups in tables of 16: one for each half of the byte."""

    vectors = (4, 2, 2, 2)

    def tables(self) -> Bytes:
        return np.hstack([PRODUCT[:, :16], PRODUCT[:, ::16]])

    def coefficient(self, code: Code, table: str) -> list[str]:
        halves = [code.load("<16 x i8>", table, distance) for distance in (0, 16)]
        return [self._repeat(code, half, "i8", 16, self.lanes) for half in halves]

    def operand(self, code: Code, data: str) -> list[str]:
        return [
            code.value(f"{operation} {self.vector} {data}, <{', '.join([by] * self.lanes)}>")
            for operation, by in (("and", "i8 15"), ("lshr", "i8 4"))
        ]


class Avx2(_Nibbles):
    name = "avx2"
    features = ("avx2",)
    lanes = 32
    declarations = "declare <32 x i8> @llvm.x86.avx2.pshuf.b(<32 x i8>, <32 x i8>)"

    def multiply(self, code: Code, factor: str, operand: str) -> str:
        v = self.vector
        return code.value(f"call {v} @llvm.x86.avx2.pshuf.b({v} {factor}, {v} {operand})")


class Portable(_Nibbles):
    """The look-up spelt out lane by lane, which LLVM turns into `tbl` on ARM, `pshufb` on x86."""

    name = "portable"
    lanes = 16

    def multiply(self, code: Code, factor: str, operand: str) -> str:
        v, product = self.vector, "undef"
        for lane in range(self.lanes):
            index = code.value(f"extractelement {v} {operand}, i32 {lane}")
            byte = code.value(f"extractelement {v} {factor}, i8 {index}")
            product = code.value(f"insertelement {v} {product}, i8 {byte}, i32 {lane}")
        return product


VECTOR_PATHS = {path.name: path for path in (Gfni(), Avx2(), Portable())}
"""Fastest first."""
