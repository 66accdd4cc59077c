"""How a row of bytes is spread over Reed-Solomon blocks."""

from dataclasses import dataclass

from meshmend.errors import ParameterError

MAX_BLOCK_LENGTH = 255
MAX_PARITY = MAX_BLOCK_LENGTH - 1


@dataclass(frozen=True, slots=True)
class Layout:
    """A row of `length` bytes, padded with zeros, as `blocks` codewords of `data` + `parity`.

    The codewords are interleaved: seen as a (block_length, blocks) array, each column of a coded
    row is one. So its first `length` bytes are the row itself, and a burst is shared among blocks.
    """

    length: int
    blocks: int
    data: int
    parity: int

    def __post_init__(self) -> None:
        if min(self.length, self.blocks, self.data, self.parity) < 0:
            raise ParameterError(f"a link code has no negative sizes, got {self}")
        if self.block_length > MAX_BLOCK_LENGTH or self.length > self.blocks * self.data:
            raise ParameterError(
                f"the row must fit in blocks of at most {MAX_BLOCK_LENGTH} symbols, got {self}; "
                "use Layout.of(length, parity)"
            )

    @classmethod
    def of(cls, length: int, parity: int) -> "Layout":
        """The fewest blocks, all of one size, that hold `length` bytes."""
        if not 0 <= parity <= MAX_PARITY:
            raise ParameterError(f"a block has 0 to {MAX_PARITY} parity symbols, got {parity}")
        blocks = -(-length // (MAX_BLOCK_LENGTH - parity))
        return cls(length, blocks, -(-length // blocks) if blocks else 0, parity)

    @property
    def block_length(self) -> int:
        return self.data + self.parity

    @property
    def coded_length(self) -> int:
        return self.blocks * self.block_length
