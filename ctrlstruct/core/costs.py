"""Prices of devices: reading them, and making them integers so that comparisons are exact."""

from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.model.decimals import as_typed
from ctrlstruct.model.names import Names, as_series, by_label, is_labelled
from ctrlstruct.support.arrays import Floats, Ints, Mask
from ctrlstruct.support.errors import ModelError

_MOST_BITS = 59  # the weighted matching adds up to 16 times the highest price in 64 bits


@dataclass(frozen=True, eq=False)
class Costs:
    """The price of device i is exactly ``units[i] * unit``. Forbidden ones have none."""

    units: NDArray[Any]  # int64, or Python integers where the range of the prices needs them
    unit: Fraction

    def rounded(self, chosen: Ints, bound: int | None) -> tuple[float, float]:
        """Return a set's price and a bound as floats, which are equal only if the integers are."""
        exact = sum(self.units[chosen].tolist())
        cost = float(exact * self.unit)
        if bound is None or bound >= exact:
            return cost, cost
        return cost, min(float(bound * self.unit), float(np.nextafter(cost, 0)))

    @property
    def prices(self) -> Floats:
        """Each price as a float."""
        return np.array([float(units * self.unit) for units in self.units.tolist()])


def read_costs(cost: Any, argument: str, names: Names, forbidden: Mask) -> tuple[Costs, Mask]:
    """Read the prices, and return them with the forbidden places, now with the infinite ones."""
    values = _read(as_series(cost), argument, names)
    for wrong in np.flatnonzero(~(values >= 0)).tolist():
        raise ModelError(
            f"In {argument}, the price of {names.noun} {names.text(wrong)} is {values[wrong]}. "
            f"A price must be 0 or more; inf forbids the {names.noun}."
        )
    forbidden = forbidden | np.isinf(values)
    return _exact(np.where(forbidden, 0, values)), forbidden


def _read(cost: Any, argument: str, names: Names) -> Floats:
    values = np.ones(len(names))
    if is_labelled(cost):
        places, prices = by_label(cost, names, argument)
        values[places] = _numbers(prices)
        return values
    if not isinstance(cost, np.ndarray | list | tuple | range):
        raise TypeError(
            f"{argument} must be an array or a mapping from {names.noun} to price, "
            f"not {type(cost).__name__}."
        )
    given = _numbers(cost)
    if given.ndim != 1 or (order := names.in_order(len(given))) is None:
        raise ModelError(
            f"{argument} must have length {names.lengths}, but it has shape {given.shape}."
        )
    values[order[0]] = given[order[1]]
    return values


def _numbers(values: Any) -> Floats:
    if isinstance(values, np.ndarray) and values.dtype == np.float32:
        return values.astype(str).astype(float)  # 0.1 stays 0.1
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "biuf"):
        for value in values:
            if not isinstance(value, Real | np.bool_) and not getattr(value, "is_extended_real", 0):
                raise TypeError(f"A price must be a real number, not {value!r}.")
    return np.array(values, dtype=float)


def _exact(values: Floats) -> Costs:
    """Short decimals count as typed, so 0.1 + 0.2 ties with 0.3, if all the prices are short."""
    typed = as_typed(values)
    if typed.short.all():
        base, digits, exponents = 10, typed.digits, typed.exponents
    else:
        fractions, exponents = np.frexp(values)
        base, digits, exponents = 2, np.ldexp(fractions, 53).astype(np.int64), exponents - 53
    if not digits.any():
        return Costs(digits, Fraction(1))
    lowest = int(exponents[digits > 0].min())
    shifts = np.where(digits > 0, exponents - lowest, 0).astype(np.int64)
    if (np.log2(digits + 1) + shifts * np.log2(base)).max() > _MOST_BITS:
        digits, shifts = digits.astype(object), shifts.astype(object)
    return Costs(digits * base**shifts, Fraction(base) ** lowest)
