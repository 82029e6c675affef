"""Constraints on a set, the sets that keep them, and the reason if there is none.

Many sets at once are the rows of an array, in which a short row is padded with the number of items.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering import highs
from ctrlstruct.algorithms.subsets.objective import Members, members_of
from ctrlstruct.support.arrays import Floats, Ints, Mask

_SLACK = 1e-12  # relative, so that 0.1 + 0.2 is within 0.3, and a grid keeps its own spacing
_MOST_LISTED = 4_000_000  # sets × their size; more would take seconds just to list
_GREEDY_TRIES = 20  # these settle all but tight constraints, at any number of items
_MOST_ROUNDS = 200  # of adding violated inequalities; small problems need a few dozen
_MOST_ENTRIES = 2_000_000  # summed over the rounds, so that a large problem gives up in seconds
_MOST_NODES = 2_000  # of branch and bound in each round
_MOST_GROUPS = 200  # that are tried in the search for a conflict smaller than an irreducible one


class Constraint:
    """A condition on a set."""

    def on(self, items: Ints) -> "Constraint":
        """Return the constraint for new items: each is one of the present ones, or -1 for none."""
        raise NotImplementedError

    def holds(self, sets: Ints) -> Mask:
        """Tell which of `sets` keep the constraint."""
        raise NotImplementedError

    def may_hold(self, sets: Ints, most: Ints) -> Mask:
        """Tell which of `sets` could keep it after adding items from their last member on."""
        return self.holds(sets)

    def blocked(self, members: Members, room: int) -> Mask:
        """Return the items whose addition would break the constraint, whatever `room` more do."""
        raise NotImplementedError

    def is_tight(self, members: Members) -> bool:
        """Tell whether the constraint stands in the way of some swap or addition."""
        return bool(self.blocked(members, 0).any())

    def wanted(self, members: Members) -> Mask | None:
        """Return the items of which the set needs more, if there are any such."""
        return None

    def inequalities(self, members: Members) -> list["Linear"]:
        """Return linear constraints that follow from this one, and exclude a set that breaks it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Linear(Constraint):
    """``lower <= sum(coefficients[members]) <= upper``, with coefficients of either sign."""

    coefficients: Floats
    lower: float = -np.inf
    upper: float = np.inf

    @cached_property
    def has_negatives(self) -> bool:
        """Whether adding a member can lower the sum."""
        return bool((self.coefficients < 0).any())

    def on(self, items: Ints) -> "Linear":
        """Return the constraint for new items. One that is none of the present ones counts 0."""
        return replace(self, coefficients=np.append(self.coefficients, 0.0)[items])

    def holds(self, sets: Ints) -> Mask:
        """Tell which of `sets` keep the constraint."""
        totals = np.append(self.coefficients, 0)[sets].sum(axis=1)
        lower, upper = self._limits
        return np.asarray((totals >= lower) & (totals <= upper))

    def may_hold(self, sets: Ints, most: Ints) -> Mask:
        """Tell which of `sets` could keep it after adding items from their last member on."""
        totals = self.coefficients[sets].sum(axis=1)
        lowest, highest = (
            totals + (np.cumsum((part * most)[::-1])[::-1] - part)[sets[:, -1]]
            for part in (np.minimum(self.coefficients, 0), np.maximum(self.coefficients, 0))
        )
        lower, upper = self._limits
        return np.asarray((highest >= lower) & (lowest <= upper))

    def blocked(self, members: Members, room: int) -> Mask:
        """Return the items that would move the sum too far past a limit for `room` more to mend."""
        steps = self.coefficients
        totals = self._total(members) + steps
        lower, upper = self._limits
        if not self.has_negatives:
            return totals > upper
        is_below = totals + room * steps.max(initial=0) < lower
        return np.asarray(is_below | (totals + room * steps.min() > upper))

    def is_tight(self, members: Members) -> bool:
        """Tell whether the constraint may stand in the way of some swap or addition."""
        least = self._total(members) - self.coefficients[list(members)].max(initial=0)
        return self.has_negatives or least < self.lower > 0 or super().is_tight(members)

    def wanted(self, members: Members) -> Mask | None:
        """Return the items that move the sum back towards its limits, if it is outside them."""
        total = self._total(members)
        lower, upper = self._limits
        if total < lower:
            return self.coefficients > 0
        return self.coefficients < 0 if total > upper else None

    def upper_rows(self) -> list[tuple[Floats, float]]:
        """Return the limits as pairs with ``row @ weights <= limit``, scaled for a solver."""
        scale = np.abs(self.coefficients).max(initial=0) or 1
        lower, upper = self._limits
        rows = (self.coefficients, upper), (-self.coefficients, -lower)
        return [(row / scale, limit / scale) for row, limit in rows if limit < np.inf]

    def inequalities(self, members: Members) -> list["Linear"]:
        """Return the constraint itself."""
        return [self]

    @cached_property
    def _limits(self) -> tuple[float, float]:
        """The limits, widened by the round-off of a sum that is near them."""
        cancelled = -self.coefficients.min(initial=0)
        lower, upper = (_SLACK * (abs(limit) + cancelled) for limit in (self.lower, self.upper))
        return self.lower - lower, self.upper + upper

    def _total(self, members: Members) -> float:
        return float(self.coefficients[list(members)].sum())


@dataclass(frozen=True, eq=False)
class Spacing(Constraint):
    """No two members are nearer than `distance`. An item whose point is NaN is exempt.

    Pairs of items are never listed: a k-d tree finds the neighbours of the members.
    """

    points: Floats
    distance: float

    def on(self, items: Ints) -> "Spacing":
        """Return the constraint for new items. One that is none of the present ones is exempt."""
        nowhere = np.full(self.points.shape[1], np.nan)
        return replace(self, points=np.vstack([self.points, nowhere])[items])

    def holds(self, sets: Ints) -> Mask:
        """Tell which of `sets` keep the constraint."""
        points = self.on(np.arange(len(self.points) + 1)).points  # with one for the padding
        is_apart = np.ones(len(sets), dtype=bool)
        for first, second in combinations(sets.T, 2):
            is_apart &= ~(_distances(points[first], points[second]) <= self._radius)
        return is_apart

    def blocked(self, members: Members, room: int) -> Mask:
        """Return the items that are too near a member."""
        return self._within(self.points[list(members)], self._radius)

    def inequalities(self, members: Members) -> list[Linear]:
        """Allow one member in a ball of this diameter, around each pair that is too near."""
        rows = []
        for pair in (list(x) for x in combinations(members, 2)):
            if not self.holds(np.array([pair]))[0]:
                ball = self._within((self.points[pair] / 2).sum(axis=0)[None], self._radius / 2)
                ball[pair] = True  # even if round-off puts them on the rim
                rows.append(Linear(ball.astype(float), upper=1))
        return rows

    @property
    def _radius(self) -> float:
        return self.distance * (1 - 1e3 * _SLACK)  # differences of coordinates lose digits

    @cached_property
    def _tree(self) -> tuple[Any, Ints]:
        from scipy.spatial import KDTree

        placed = np.flatnonzero(~np.isnan(self.points[:, 0]))
        return KDTree(self.points[placed] / 2), placed  # no difference of halves overflows

    def _within(self, centres: Floats, radius: float) -> Mask:
        tree, placed = self._tree
        near = np.zeros(len(self.points), dtype=bool)
        for centre in centres[~np.isnan(centres[:, 0])]:
            # The tree is asked for a cube, since it would square the coordinates for a ball.
            cube = placed[
                tree.query_ball_point(centre / 2, radius / 2, np.inf, return_sorted=False)
            ]
            near[cube[_distances(self.points[cube], centre) <= radius]] = True
        return near


def _distances(first: Floats, second: Floats) -> Floats:
    """Return the Euclidean distances between rows, without squares that overflow or vanish."""
    with np.errstate(over="ignore"):
        return np.asarray(reduce(np.hypot, (first - second).T, 0.0))


@dataclass(frozen=True, eq=False)
class FeasibleSets:
    """The sets that hold all `fixed` items, at most `size` others, and keep the `constraints`.

    Item i may be added up to ``most[i]`` times, which is 0 for a fixed one. Where a constraint
    limits the sum of some `costs`, they tell the search which items are good value.
    """

    fixed: Members
    most: Ints
    size: int
    constraints: tuple[Constraint, ...] = ()
    costs: Floats | None = None

    @property
    def items(self) -> int:
        """The number of items."""
        return len(self.most)

    @property
    def linear(self) -> list[Linear]:
        """The constraints that are linear."""
        return [row for constraint in self.constraints for row in constraint.inequalities(())]

    def __contains__(self, members: Members) -> bool:
        free = np.array(self.free(members), dtype=np.intp)
        if len(free) > self.size or (np.bincount(free, minlength=self.items) > self.most).any():
            return False
        return all(constraint.holds(free[None])[0] for constraint in self.constraints)

    def free(self, members: Members) -> Members:
        """Return the members that are not fixed."""
        fixed = set(self.fixed)
        return tuple(member for member in members if member not in fixed)

    def without(self, *dropped: Constraint) -> "FeasibleSets":
        """Return the sets that need not keep some of the constraints."""
        return replace(self, constraints=tuple(x for x in self.constraints if x not in dropped))

    def additions(self, members: Members) -> Ints:
        """Return the items that a set may take next. Lower limits are served first."""
        free = self.free(members)
        is_open = np.bincount(np.array(free, dtype=np.intp), minlength=self.items) < self.most
        is_open &= len(free) < self.size
        for constraint in self.constraints:
            is_open &= ~constraint.blocked(free, self.size - len(free) - 1)
        wanted = [mask for x in self.constraints if (mask := x.wanted(free)) is not None]
        for place, mask in enumerate(sorted(wanted, key=np.count_nonzero)):
            if not place or (is_open & mask).any():
                is_open &= mask
        return np.flatnonzero(is_open)

    @cached_property
    def usage(self) -> Floats:
        """The cost of each item, relative to the dearest, and never quite 0."""
        if self.costs is None:
            return np.ones(self.items)
        return np.asarray(self.costs / (self.costs.max() or 1) + _SLACK)

    def listed(self) -> Ints | None:
        """Return a row for each set, or None if there are too many."""
        offered = np.flatnonzero(self.most)
        level = np.zeros((1, 0), dtype=np.int32)  # the sets of one size
        found: list[Ints] = []
        for size in range(self.size + 1):
            is_kept = np.ones(len(level), dtype=bool)
            for constraint in self.constraints:
                is_kept &= constraint.holds(level)
            found.append(level[is_kept])
            if size == self.size:
                break
            # Each set grows by every item from its last member on, or after it if that is used up.
            first = np.zeros(len(level), dtype=np.intp)
            if size:
                last = level[:, -1]
                is_used_up = (level == last[:, None]).sum(axis=1) >= self.most[last]
                first = np.searchsorted(offered, last) + is_used_up
            counts = len(offered) - first
            if (counts.sum() + sum(map(len, found))) * (size + 1 + len(self.fixed)) > _MOST_LISTED:
                return None
            if not counts.any():
                break
            places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - first, counts)
            level = np.c_[np.repeat(level, counts, axis=0), offered[places].astype(np.int32)]
            for constraint in self.constraints:
                level = level[constraint.may_hold(level, self.most)]
        width = found[-1].shape[1]
        padded = [
            np.pad(x, ((0, 0), (0, width - x.shape[1])), constant_values=self.items) for x in found
        ]
        sets = np.vstack(padded)
        return np.hstack([np.tile(np.array(self.fixed, dtype=np.int32), (len(sets), 1)), sets])


class Feasibility(NamedTuple):
    """A feasible set, or None if none was found."""

    members: Members | None
    is_impossible: bool = False  # whether it is proved that there is none


def feasible_set(sets: FeasibleSets, costs: Floats | None = None) -> Feasibility:
    """Return a feasible set: the cheapest, if there are `costs`, and otherwise any."""
    rng = np.random.default_rng(0)
    for attempt in range(_GREEDY_TRIES if costs is None else 0):
        members = sets.fixed
        while members not in sets and len(items := sets.additions(members)):
            # Taking items in their order packs a mesh more tightly than chance does.
            item = rng.choice(items) if attempt else items[sets.usage[items].argmin()]
            members = tuple(sorted((*members, int(item))))
        if members in sets:
            return Feasibility(members)
    return _integer_program(sets, np.zeros(sets.items) if costs is None else costs)


def conflict(sets: FeasibleSets, suspects: Sequence[Constraint]) -> list[Constraint]:
    """Return a smallest group of `suspects` that no set keeps, beside the other constraints.

    A deletion filter (Chinneck and Dravnieks, ORSA J. Comput. 3, 1991) gives an irreducible
    group. Smaller groups are then tried in turn, as long as they are few.
    """

    def is_infeasible(group: Sequence[Constraint]) -> bool:
        return feasible_set(sets.without(*(x for x in suspects if x not in group))).is_impossible

    group = list(suspects)
    for suspect in suspects:
        if is_infeasible(rest := [x for x in group if x is not suspect]):
            group = rest
    for size in range(1, len(group)):
        if comb(len(suspects), size) > _MOST_GROUPS:
            break
        for smaller in filter(is_infeasible, combinations(suspects, size)):
            return list(smaller)
    return group


def _integer_program(sets: FeasibleSets, costs: Floats) -> Feasibility:
    """Solve with the linear constraints, and add inequalities for the others until they hold."""
    # An item that no set can hold is left out, so that its coefficients swamp no others.
    most = sets.most * ~np.any([x.blocked((), sets.size) for x in sets.constraints], axis=0)
    usable = np.where(most, np.arange(sets.items), -1)
    rows = [Linear(np.ones(sets.items), upper=sets.size), *(x.on(usable) for x in sets.linear)]
    scaled = costs * (most > 0) / (costs.max(initial=0, where=most > 0) or 1)
    whole = np.ones(sets.items)
    blocks, needs = [], []
    entries = 0
    for _ in range(_MOST_ROUNDS):
        for row, limit in (pair for linear in rows for pair in linear.upper_rows()[::-1]):
            blocks.append(sp.csr_array(-row[None]))
            needs.append(-limit)
        matrix = sp.vstack(blocks, format="csr")
        if (entries := entries + matrix.nnz) > _MOST_ENTRIES:
            break
        program = highs.Program(scaled, matrix, np.array(needs), 0 * whole, most, whole)
        outcome = highs.solve(program, _MOST_NODES, np.inf)
        if outcome.values is None:
            return Feasibility(None, outcome.infeasible)
        free = members_of(outcome.values)
        if (members := tuple(sorted((*sets.fixed, *free)))) in sets:
            return Feasibility(members)
        rows = [row for x in sets.constraints for row in x.inequalities(free) if row is not x]
        if not rows:  # the solver's tolerance let a sum just past its limit
            break
    return Feasibility(None)
