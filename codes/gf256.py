"""Tables of GF(2^8), the one field of the storage codes and the link code."""

from typing import TypeAlias

import numpy as np
import numpy.typing as npt

Bytes: TypeAlias = npt.NDArray[np.uint8]

POLYNOMIAL = 0x11D


def _powers_of_two() -> Bytes:
    powers = [1]
    for _ in range(254):
        doubled = powers[-1] << 1
        powers.append(doubled ^ POLYNOMIAL if doubled > 255 else doubled)
    return np.array(powers, np.uint8)


POWERS = _powers_of_two()
"""POWERS[i] is 2^i, for i below 255: every nonzero element once."""

_exponents = np.arange(255)

PRODUCT: Bytes = np.zeros((256, 256), np.uint8)
"""PRODUCT[a, b] is a times b."""
PRODUCT[np.ix_(POWERS, POWERS)] = np.tile(POWERS, 2)[_exponents[:, None] + _exponents]

RECIPROCAL: Bytes = np.zeros(256, np.uint8)
"""RECIPROCAL[a] is 1/a. Zero has none, and maps to zero."""
RECIPROCAL[POWERS] = POWERS[-_exponents]

POWERS.flags.writeable = PRODUCT.flags.writeable = RECIPROCAL.flags.writeable = False
