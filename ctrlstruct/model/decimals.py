"""Recover the decimal that someone typed from the float that it became."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.support.arrays import Ints, Mask

# One computed double in thousands looks this short by chance, and one single in tens.
SHORT_DIGITS = 12  # of the 16 in a double, so that few computed ones pass for typed
_SHORT_SINGLE_DIGITS = 6  # as many as a single always keeps
_EXACT_POWERS = 10.0 ** np.arange(23)  # the powers of ten that a double holds exactly


class Decimals(NamedTuple):
    """Where `short`, the value is the float nearest to ``digits * 10**exponents``."""

    short: Mask
    digits: Ints  # without trailing zeros
    exponents: Ints


def as_typed(values: NDArray[np.floating[Any]]) -> Decimals:
    """Find the finite values, in a flat array, that have few significant decimal digits."""
    length = _SHORT_SINGLE_DIGITS if values.dtype == np.float32 else SHORT_DIGITS
    with np.errstate(over="ignore"):
        wide = np.nan_to_num(values.astype(float))
    magnitude = np.floor(np.log10(np.abs(wide), out=np.zeros_like(wide), where=wide != 0))
    exponents = magnitude.astype(np.int64) - (length - 1)
    # With an exact power of ten, one division or product rounds just as parsing does.
    plain = np.abs(exponents) < len(_EXACT_POWERS)
    power = _EXACT_POWERS[np.where(plain, np.abs(exponents), 0)]
    up, down = np.where(exponents < 0, power, 1), np.where(exponents < 0, 1, power)
    digits = np.rint(np.where(plain, wide, 0) * up / down).astype(np.int64)
    parsed = digits / up * down
    for at in np.flatnonzero(~plain).tolist():
        text = f"{wide[at]:.{length - 1}e}"
        mantissa, exponent = text.replace(".", "").split("e")
        digits[at] = int(mantissa)
        exponents[at] = int(exponent) - length + 1
        parsed[at] = float(text)
    with np.errstate(over="ignore"):
        short = parsed.astype(values.dtype) == values
    # Subnormal floats have so few bits that every one of them looks short.
    short &= (np.abs(values) >= np.finfo(values.dtype).tiny) | (values == 0)
    nonzero = np.flatnonzero(short & (digits != 0))
    for zeros in 8, 4, 2, 1:
        round_ones = nonzero[digits[nonzero] % 10**zeros == 0]
        digits[round_ones] //= 10**zeros
        exponents[round_ones] += zeros
    return Decimals(short, digits, exponents)
