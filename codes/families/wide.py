"""An MSR code past the size limits. Its sizes and helpers are known, and it has no matrices."""

from typing import NoReturn

from meshmend.codes import families
from meshmend.codes.construction import Construction
from meshmend.errors import ParameterError


class Code(Construction):
    has_matrices = False

    def generators(self) -> NoReturn:
        raise ParameterError(
            f"this {self.shape.family} code, with l={self.shape.l} and M={self.shape.M}, is past "
            'the size limits and has no matrices; it only counts symbols, with payload = "none". '
            "Choose a smaller code for anything else"
        )

    def helper_matrix(self, helper: int, failed: int) -> NoReturn:
        self.generators()

    def combining_matrices(self, failed: int, helpers: tuple[int, ...]) -> NoReturn:
        self.generators()

    def retrieval_matrices(self, nodes: tuple[int, ...]) -> NoReturn:
        self.generators()

    def compulsory_helpers(self, failed: int) -> frozenset[int]:
        rule = getattr(families.module_of(self.shape.family), "compulsory_helpers", None)
        return frozenset(rule(self.shape, failed) if rule else ())

    def rows_read(self, failed: int) -> int:
        rule = getattr(families.module_of(self.shape.family), "rows_read", None)
        return int(rule(self.shape)) if rule else self.shape.l
