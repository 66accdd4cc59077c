"""GF(2^8) arithmetic from galois, as the reference for our own."""

import functools

import numpy as np


@functools.cache
def field():
    import galois

    # Compiling costs seconds, and galois's compiled product breaks later forks.
    return galois.GF(2**8, irreducible_poly=0x11D, compile="python-calculate")


@functools.cache
def products():
    elements = field().elements
    return np.asarray(elements[:, None] * elements[None, :], np.uint8)


def product(matrix, rows):
    result = np.zeros((len(matrix), rows.shape[1]), np.uint8)
    for coefficients, row in zip(matrix.T, rows, strict=True):
        result ^= products()[coefficients][:, row]
    return result


def random_bytes(rng, *shape, density=1.0):
    return rng.integers(0, 256, shape, np.uint8) * (rng.random(shape) < density)
