"""Whole weights that order sets by their cost, then by their size, then by their rows x' = v."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ctrlstruct.core.costs import Costs
from ctrlstruct.core.problem import Problem
from ctrlstruct.support.arrays import Ints


class Weights(NamedTuple):
    """The total weight of a set, divided by `scale` and rounded down, is its cost in units."""

    problem: Problem
    costs: Costs
    of: dict[int, int]  # for each allowed place in the offer
    scale: int
    member: int  # what each member adds; a row x' = v adds 1 more

    def totals(self, chosen: Ints, bound: int) -> tuple[float, float]:
        """Return the cost of a set, and a lower bound given in units of cost, as users see them."""
        total, lowest = self.costs.total(chosen), float(bound * self.costs.unit)
        return (int(total), int(lowest)) if self.problem.costs is None else (total, lowest)


def weigh(problem: Problem, places: Ints) -> Weights:
    """Weigh those of `places` that are allowed, and key them by their positions in `places`."""
    costs = problem.costs or Costs(np.ones(len(problem.forbidden), dtype=np.int64), Fraction(1))
    is_kinematic = np.zeros_like(problem.forbidden)
    if len(problem.kinematic):
        is_kinematic[problem.offer.pattern[np.asarray(problem.kinematic)].indices] = True
    allowed = np.flatnonzero(~problem.forbidden[places])
    units, penalties = costs.units[places[allowed]].tolist(), is_kinematic[places[allowed]].tolist()
    one = sum(penalties) + 1  # so that one member more outweighs all the penalties
    scale = one * (len(places) + 1)
    weights = (unit * scale + one + penalty for unit, penalty in zip(units, penalties, strict=True))
    return Weights(problem, costs, dict(zip(allowed.tolist(), weights, strict=True)), scale, one)
