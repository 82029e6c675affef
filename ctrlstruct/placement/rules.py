"""Rules on the places, as users state them, and the constraints that they become."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import Constraint, Linear, Spacing
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.model.names import read_points, within
from ctrlstruct.support.errors import check_count, check_number

_HUGE_COUNT = 10**12  # more than any set has, and still finite to HiGHS


class Rule:
    """A rule on the places. `at_most`, `at_least` and `min_spacing` make one."""

    def constraint(self, offer: Candidates) -> tuple[Constraint, str]:
        """Return the rule as a constraint with an item for each device on offer, and in words."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class CountRule(Rule):
    """A limit on how many of some candidates are chosen."""

    k: int
    among: Any
    is_upper: bool
    label: str = ""  # the group's name, printed in place of its members

    def __repr__(self) -> str:
        return f"at_{'most' if self.is_upper else 'least'}({self.k}, {self.among!r})"

    def constraint(self, offer: Candidates) -> tuple[Constraint, str]:
        """Return a linear constraint with a 1 for each candidate in the group."""
        words = f"at {'most' if self.is_upper else 'least'} {self.k:,} of "
        with within(f"the rule {words}a group"):
            named = np.unique(offer.names.locate_all(self.among))
            counted = offer.names.mask(self.among)
        if (pairs := offer.names.coordinates) and pairs.take_forces:  # even if all are named
            counted[offer.names.implied(named)[0]] = True
        words += self.label or offer.names.listing(named)
        limit = {"upper" if self.is_upper else "lower": min(self.k, _HUGE_COUNT)}
        return Linear(counted.astype(float), **limit), words


@dataclass(frozen=True, eq=False)
class SpacingRule(Rule):
    """A least distance between any two that are chosen."""

    distance: float
    positions: Any

    def __repr__(self) -> str:
        return f"min_spacing({self.distance:g}, ...)"

    def constraint(self, offer: Candidates) -> tuple[Constraint, str]:
        """Return a constraint on the points of the items."""
        allowed = np.flatnonzero(offer.allowed)
        points = read_points(self.positions, offer.names, offer.names.coordinates, allowed)
        return Spacing(points, self.distance), f"a spacing of at least {self.distance:g}"


def at_most(k: int, among: Any) -> Rule:
    """Make the rule that at most `k` of some candidates are chosen, as in one zone or on one bus.

    Parameters
    ----------
    k : int
        The limit. A candidate that is taken twice counts twice.
    among : name, iterable of names or boolean mask
        The candidates or, without `candidates`, the states, in the forms of `forbidden`.

    Returns
    -------
    rule
        For the argument `rules` of `best_inputs`, `best_sensors`, `tradeoff` and `best_loop`.

    See Also
    --------
    at_least : The opposite rule.
    min_spacing : Keep the chosen apart.

    Examples
    --------
    >>> A = np.diag([-1, -2, -3])
    >>> cs.best_inputs(A, count=2, rules=[cs.at_most(1, [0, 1])]).chosen
    (0, 2)
    """
    return CountRule(check_count("k", k, least=0), _reusable(among), is_upper=True)


def at_least(k: int, among: Any) -> Rule:
    """Make the rule that at least `k` of some candidates are chosen, such as one already bought.

    Parameters
    ----------
    k, among
        As in `at_most`.

    Returns
    -------
    rule
        For the argument `rules` of `best_inputs`, `best_sensors`, `tradeoff` and `best_loop`.

    See Also
    --------
    at_most : The opposite rule.

    Examples
    --------
    >>> cs.best_inputs(np.diag([-1, -2, -3]), count=2, rules=[cs.at_least(1, [2])]).chosen
    (0, 2)
    """
    return CountRule(check_count("k", k, least=0), _reusable(among), is_upper=False)


def min_spacing(distance: float, positions: Any) -> Rule:
    """Make the rule that no two chosen candidates are nearer than `distance`.

    Parameters
    ----------
    distance : float
        The least Euclidean distance, in the units of `positions`.
    positions : array, mapping or data frame
        A number or a row of coordinates for each candidate or, without `candidates`, each state.
        For a second-order model, a row for each of its coordinates will do. A mapping or a frame
        is read by name, and may leave out what is forbidden.

    Returns
    -------
    rule
        For the argument `rules` of `best_inputs`, `best_sensors`, `tradeoff` and `best_loop`.

    See Also
    --------
    at_most : Limit the number in a zone.

    Examples
    --------
    >>> apart = cs.min_spacing(1.5, positions=[0, 1, 2])
    >>> cs.best_inputs(np.diag([-1, -2, -3]), count=2, rules=[apart]).chosen
    (0, 2)
    """
    if not 0 <= check_number("distance", distance) < np.inf:
        raise ValueError(f"distance must be finite and at least 0, but it is {distance}.")
    return SpacingRule(float(distance), _reusable(positions))


def read_rules(rules: Any) -> tuple[Rule, ...]:
    """Return one rule, several or none as a tuple."""
    listed = () if rules is None else tuple(rules) if np.iterable(rules) else (rules,)
    for rule in listed:
        if not isinstance(rule, Rule):
            raise TypeError(
                "rules must hold what at_most, at_least and min_spacing return, "
                f"not {type(rule).__name__}."
            )
    return listed


def _reusable(given: Any) -> Any:
    """Return what a rule can keep: a generator is used up, and an array may change later."""
    if isinstance(given, Iterator):
        return list(given)
    return given.copy() if isinstance(given, np.ndarray | list | dict | set) else given
