"""What a family supplies. `LinearCode` checks the arguments and works out the rest."""

from abc import ABC, abstractmethod

from meshmend.codes.field import Field, Matrix
from meshmend.codes.shape import Shape


class Construction(ABC):
    """The matrices of one code. Node i stores G_i x, for a message x of M symbols."""

    def __init__(self, shape: Shape, field: Field) -> None:
        self.shape, self.field = shape, field

    @abstractmethod
    def generators(self) -> Matrix:
        """Every G_i, as an n x l x M array."""

    @abstractmethod
    def helper_matrix(self, helper: int, failed: int) -> Matrix:
        """S (beta x l): the helper sends S times what it stores."""

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> list[Matrix] | None:
        """Each helper's U (l x beta) by the family's formula, or None to have them solved for."""
        return None

    def compulsory_helpers(self, failed: int) -> frozenset[int]:
        return frozenset()

    def retrieval_matrices(self, nodes: tuple[int, ...]) -> list[Matrix] | None:
        """What each of k nodes sends to a collector, or None for the rows that raise the rank."""
        shape = self.shape
        at_minimum_storage = shape.k * shape.l == shape.M
        return [self.field.identity(shape.l) for _ in nodes] if at_minimum_storage else None
