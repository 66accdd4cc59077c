"""Tables of GF(2^8), the one field of the storage codes and the link code."""

from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from meshmend.errors import InputError

Bytes: TypeAlias = npt.NDArray[np.uint8]

POLYNOMIAL = 0x11D

_BYTE = np.dtype(np.uint8)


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


def require_rows(array: object, name: str) -> None:
    """Raise InputError unless `array` is a 2-D array of bytes."""
    if not isinstance(array, np.ndarray):
        found = type(array).__name__
    elif array.ndim != 2 or array.dtype != _BYTE:
        found = f"a {array.ndim}-D array of {array.dtype}"
    else:
        return
    raise InputError(f"{name} must be a 2-D numpy array of uint8, got {found}")
