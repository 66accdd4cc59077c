"""The Reed-Solomon code that protects a link: reedsolo's bytes, many codewords at once.

Each row is coded by itself and linearly, so a combination of coded rows is the coded combination.
"""

import functools
import importlib.util
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from meshmend.codes.gf256 import POLYNOMIAL, PRODUCT, Bytes, require_rows
from meshmend.codes.kernel import matmul
from meshmend.codes.link.decoder import find_errors, syndrome_matrix
from meshmend.codes.link.layout import MAX_BLOCK_LENGTH, Layout
from meshmend.errors import InputError

__all__ = ["Correction", "Layout", "correct", "encode"]

_WIDE = 256  # Rows of fewer blocks are put side by side, to fill the kernel's vectors.
_BATCH = 2048  # Damaged blocks decoded at once: this bounds the decoder's memory.


@dataclass(frozen=True, slots=True)
class Correction:
    coded: Bytes
    """Whole coded rows, parity too. A block past correction is as it came."""
    corrected: int
    """Symbols changed."""
    failed: int
    """Blocks found to be past correction. Such a block can also pass as another codeword."""


def encode(rows: Bytes, layout: Layout) -> Bytes:
    """Return new coded rows (r x coded_length) for `rows` (r x length)."""
    _require_width(rows, "rows", layout.length)
    coded = np.empty((len(rows), layout.coded_length), np.uint8)
    coded[:, : layout.length] = rows
    coded[:, layout.length : layout.blocks * layout.data] = 0
    if layout.parity and coded.size:
        blocks = _blocks(coded, layout)
        matrix = _parity_matrix(layout.data, layout.parity)
        _multiply_each(matrix, blocks[:, : layout.data], out=blocks[:, layout.data :])
    return coded


def correct(coded: Bytes, layout: Layout) -> Correction:
    """Correct up to parity // 2 wrong symbols in each block of `coded` (r x coded_length).

    `coded` never changes. If nothing is corrected, the result holds that same array.
    """
    _require_width(coded, "coded rows", layout.coded_length)
    if not (layout.parity and coded.size):
        return Correction(coded, 0, 0)
    syndromes = np.empty((len(coded), layout.parity, layout.blocks), np.uint8)
    matrix = syndrome_matrix(layout.block_length, layout.parity)
    _multiply_each(matrix, _blocks(coded, layout), out=syndromes)
    if not syndromes.max():
        return Correction(coded, 0, 0)

    result = coded.copy()
    corrected = failed = 0
    damaged_rows, damaged_blocks = syndromes.max(axis=1).nonzero()
    for start in range(0, len(damaged_rows), _BATCH):
        row, block = damaged_rows[start : start + _BATCH], damaged_blocks[start : start + _BATCH]
        errors = find_errors(np.ascontiguousarray(syndromes[row, :, block].T), layout.block_length)
        first_symbols = row * layout.coded_length + block
        places = first_symbols[errors.blocks] + errors.positions * layout.blocks
        result.reshape(-1)[places] ^= errors.values
        corrected += len(places)
        failed += errors.failed
    return Correction(result if corrected else coded, corrected, failed)


def _require_width(rows: Bytes, name: str, width: int) -> None:
    require_rows(rows, name)
    if rows.shape[1] != width:
        raise InputError(f"{name} of this layout are {width} bytes long, got {rows.shape[1]}")


def _blocks(coded: Bytes, layout: Layout) -> Bytes:
    return coded.reshape(len(coded), layout.block_length, layout.blocks)


def _multiply_each(matrix: Bytes, stack: Bytes, out: Bytes) -> None:
    """Set out[i] to `matrix` times stack[i], for every i."""
    count, depth, width = stack.shape
    if width >= _WIDE or count == 1:
        for rows, product in zip(stack, out, strict=True):
            matmul(matrix, rows, product)
    else:
        product = matmul(matrix, stack.transpose(1, 0, 2).reshape(depth, count * width))
        out[...] = product.reshape(len(matrix), count, width).transpose(1, 0, 2)


@functools.lru_cache(maxsize=256)
def _parity_matrix(data: int, parity: int) -> Bytes:
    """A shortened code is the full one with its first data symbols left out."""
    full = _full_parity_matrix(parity)
    return full[:, full.shape[1] - data :].copy()


@functools.cache
def _full_parity_matrix(parity: int) -> Bytes:
    """Column j is what data symbol j adds to the parity: x^(254-j) modulo the generator."""
    generator = np.array(_private_reedsolo().rs_generator_poly(parity)[1:], np.uint8)
    remainders = [generator]
    for _ in range(MAX_BLOCK_LENGTH - parity - 1):
        shifted = PRODUCT[remainders[-1][0]].take(generator)
        shifted[:-1] ^= remainders[-1][1:]
        remainders.append(shifted)
    return np.array(remainders[::-1]).T


@functools.cache
def _private_reedsolo() -> ModuleType:
    """A second copy of reedsolo. Its field tables are global, and every new codec resets them."""
    spec = importlib.util.find_spec("reedsolo")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'reedsolo'", name="reedsolo")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.init_tables(POLYNOMIAL)
    return module
