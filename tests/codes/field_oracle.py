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


def lagrange(own, points):
    """The paper's l^(h), lowest power first: the product of (z - a) / (own - a) over the others."""
    gf = field()
    coefficients = gf([1] + [0] * (len(points) - 1))
    for other in gf([point for point in points if point != own]):
        coefficients = (np.roll(coefficients, 1) - other * coefficients) / (gf(own) - other)
    return coefficients


def paper_column_of_u(failed, own, points):
    """The vector in the paper's formula for xi, from the points of the nodes."""
    coefficients, l = lagrange(own, points), len(points) // 2
    return coefficients[:l] + field()(failed) ** l * coefficients[l:]
