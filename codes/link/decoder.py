"""Errors-only Reed-Solomon decoding of many blocks at once.

Every array has a column for each block, and polynomials run down it from the constant term. In
reedsolo's convention, symbol j of n is the coefficient of x^(n-1-j) and has the locator
X = 2^(n-1-j); syndrome i is the block's value at 2^i. Berlekamp-Massey finds the polynomial whose
roots are the 1/X of the errors. Chien's search and Forney's formula evaluate polynomials at every
1/X, which is a matrix product.
"""

import functools
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from meshmend.codes.gf256 import POWERS, PRODUCT, RECIPROCAL, Bytes
from meshmend.codes.kernel import matmul

_Indices = npt.NDArray[np.intp]
_Offsets = npt.NDArray[np.uint16]

_FEW_BLOCKS = 24  # Up to here, numpy's cost per call outweighs what a batch saves.
_FLAT_PRODUCT = PRODUCT.reshape(-1)
_TIMES = [row.tobytes() for row in PRODUCT]
_RECIPROCAL = RECIPROCAL.tobytes()


@dataclass(frozen=True, slots=True)
class Errors:
    """Symbol positions[i] of block blocks[i] is off by values[i]. Failed blocks are not listed."""

    blocks: _Indices
    positions: _Indices
    values: Bytes
    failed: int


@functools.lru_cache(maxsize=128)
def syndrome_matrix(block_length: int, parity: int) -> Bytes:
    return POWERS[np.outer(np.arange(parity), np.arange(block_length)[::-1]) % 255]


@functools.lru_cache(maxsize=512)
def _evaluation_matrix(block_length: int, terms: int, first: int = 0, step: int = 1) -> Bytes:
    """Row j holds the powers first, first + step, ... of 1/X for symbol j."""
    exponents = first + step * np.arange(terms)
    return POWERS[np.outer(np.arange(1 - block_length, 1), exponents) % 255]


def find_errors(syndromes: Bytes, block_length: int) -> Errors:
    """The errors of each block, given its syndromes (parity x blocks)."""
    parity, count = syndromes.shape
    solve = _solve_one_by_one if count <= _FEW_BLOCKS else _solve_together
    locator, evaluator, degrees = solve(syndromes)
    even = _evaluate(locator[0::2], block_length, 0, 2)
    odd = _evaluate(locator[1::2], block_length, 1, 2)
    positions, blocks = np.divmod(np.flatnonzero(even == odd), count)
    good = (np.bincount(blocks, minlength=count) == degrees) & (degrees <= parity // 2)
    positions, blocks = positions[good[blocks]], blocks[good[blocks]]
    # Forney's X * evaluator / locator' at 1/X, where locator' is X times the odd part.
    numerators = _evaluate(evaluator, block_length, 0, 1)[positions, blocks]
    values = PRODUCT[numerators, RECIPROCAL[odd[positions, blocks]]]
    return Errors(blocks, positions, values, count - int(np.count_nonzero(good)))


def _evaluate(coefficients: Bytes, block_length: int, first: int, step: int) -> Bytes:
    # Zero terms up to a power of two let blocks with any number of errors share a few matrices.
    terms = max(4, 1 << (len(coefficients) - 1).bit_length())
    padded = np.zeros((terms, coefficients.shape[1]), np.uint8)
    padded[: len(coefficients)] = coefficients
    return matmul(_evaluation_matrix(block_length, terms, first, step), padded)


def _solve_together(syndromes: Bytes) -> tuple[Bytes, Bytes, _Indices]:
    """Berlekamp-Massey: the locators, the evaluators, and how many errors each block claims.

    Terms past parity // 2 are dropped: a block that needs them has failed anyway.
    """
    parity, count = syndromes.shape
    most_terms = parity // 2 + 1
    offsets = _table_rows(syndromes)
    locator = np.zeros((most_terms, count), np.uint8)
    # The earlier locator is multiplied by x in each round, by sliding a window up this array.
    history = np.zeros((parity + most_terms, count), np.uint8)
    locator[0] = history[parity] = 1
    scale = np.ones(count, np.uint8)
    degrees = np.zeros(count, np.intp)
    terms = 1
    for index in range(parity):
        discrepancy = _product_term(offsets, locator[:terms], index)
        if not discrepancy.any():
            continue
        grows = (discrepancy != 0) & (degrees <= index // 2)
        degrees = np.where(grows, index + 1 - degrees, degrees)
        terms = min(int(degrees.max()) + 1, most_terms)
        current, earlier = locator[:terms], history[parity - 1 - index :][:terms]
        factor = _FLAT_PRODUCT.take(_table_rows(discrepancy) | scale)
        change = _FLAT_PRODUCT.take(_table_rows(factor) | earlier)
        earlier ^= (earlier ^ current) * grows
        current ^= change
        scale = np.where(grows, RECIPROCAL.take(discrepancy), scale)
    evaluator = np.empty((terms - 1, count), np.uint8)
    for index in range(terms - 1):
        evaluator[index] = _product_term(offsets, locator[: index + 1], index)
    return locator[:terms], evaluator, degrees


def _table_rows(elements: Bytes) -> _Offsets:
    """Where each element's multiples start in the flat table of products."""
    return elements.astype(np.uint16) << np.uint16(8)


def _product_term(syndromes: _Offsets, locator: Bytes, index: int) -> Bytes:
    """The coefficient of x^index in syndromes times locator."""
    products = _FLAT_PRODUCT.take(syndromes[index::-1][: len(locator)] | locator)
    term: Bytes = np.bitwise_xor.reduce(products, axis=0)
    return term


def _solve_one_by_one(syndromes: Bytes) -> tuple[Bytes, Bytes, _Indices]:
    """What `_solve_together` gives, without its fixed cost."""
    parity, count = syndromes.shape
    states, degrees = zip(*(_solve(block.tobytes()) for block in syndromes.T), strict=True)
    terms = min(max(degrees), parity // 2) + 1
    columns = np.frombuffer(b"".join(states), np.uint8).reshape(count, -1).T
    return columns[2 * parity :][:terms], columns[: terms - 1], np.array(degrees)


def _solve(syndromes: bytes) -> tuple[bytes, int]:
    """Berlekamp-Massey on one block, with whole polynomials as strings of bytes.

    The state is syndromes times locator, and from byte 2 * parity the locator itself. One update
    serves both. The product holds the next discrepancy, and at the end begins with the evaluator.
    """
    parity = len(syndromes)
    size = 3 * parity + 1
    state = earlier = (syndromes + bytes(parity) + b"\1").ljust(size, b"\0")
    number = int.from_bytes(state, "little")
    degree, scale, earlier_index = 0, 1, -1
    for index in range(parity):
        discrepancy = state[index]
        if not discrepancy:
            continue
        change = earlier.translate(_TIMES[_TIMES[discrepancy][scale]])
        number ^= int.from_bytes(change, "little") << 8 * (index - earlier_index)
        if 2 * degree <= index:
            earlier, earlier_index, scale = state, index, _RECIPROCAL[discrepancy]
            degree = index + 1 - degree
        state = number.to_bytes(size, "little")
    return state, degree
