"""Constraints on a set: limits on sums over its members, and a least distance between them.

Many sets at once are the rows of an array, in which a short row is padded with the number of items.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering import highs
from ctrlstruct.algorithms.subsets.objective import Members
from ctrlstruct.support.arrays import Floats, Ints, Mask

_SLACK = 1e-12  # relative, so that 0.1 + 0.2 is within 0.3, and a grid keeps its own spacing
_MOST_LISTED = 4_000_000  # sets × their size; more would take seconds just to list


class Constraint:
    """A condition on a set. Adding a member may break an upper limit, or meet a lower one."""

    def holds(self, sets: Ints) -> Mask:
        """Tell which of `sets` keep the constraint."""
        raise NotImplementedError

    def may_hold(self, sets: Ints, most: Ints) -> Mask:
        """Tell which of `sets` could keep it after adding items from their last member on."""
        return self.holds(sets)

    def blocked(self, members: Members) -> Mask:
        """Return the items whose addition would break the constraint for good."""
        raise NotImplementedError

    def is_tight(self, members: Members) -> bool:
        """Tell whether the constraint stands in the way of some swap or addition."""
        return bool(self.blocked(members).any())

    def wanted(self, members: Members) -> Mask | None:
        """Return the items of which the set needs more, if there are any such."""
        return None

    def inequalities(self, members: Members) -> list["Linear"]:
        """Return linear constraints that follow from this one, and exclude a set that breaks it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Linear(Constraint):
    """``lower <= sum(coefficients[members]) <= upper``, with no negative coefficient."""

    coefficients: Floats
    lower: float = 0
    upper: float = np.inf

    def total(self, members: Members) -> float:
        """Return the sum for one set."""
        return float(self.coefficients[list(members)].sum())

    def holds(self, sets: Ints) -> Mask:
        """Tell which of `sets` keep the constraint."""
        totals = np.append(self.coefficients, 0)[sets].sum(axis=1)
        return np.asarray((totals >= self.lower) & (totals <= self.upper * (1 + _SLACK)))

    def may_hold(self, sets: Ints, most: Ints) -> Mask:
        """Tell which of `sets` could keep it after adding items from their last member on."""
        totals = self.coefficients[sets].sum(axis=1)
        to_come = np.cumsum((self.coefficients * most)[::-1])[::-1] - self.coefficients
        is_in_reach = totals + to_come[sets[:, -1]] >= self.lower
        return np.asarray(is_in_reach & (totals <= self.upper * (1 + _SLACK)))

    def blocked(self, members: Members) -> Mask:
        """Return the items whose addition would pass the upper limit."""
        return self.coefficients > self.upper * (1 + _SLACK) - self.total(members)

    def is_tight(self, members: Members) -> bool:
        """Tell whether the constraint stands in the way of some swap or addition."""
        least = self.total(members) - self.coefficients[list(members)].max(initial=0)
        return least < self.lower > 0 or super().is_tight(members)

    def wanted(self, members: Members) -> Mask | None:
        """Return the items that count, if the set is below the lower limit."""
        return self.coefficients > 0 if self.total(members) < self.lower else None

    def inequalities(self, members: Members) -> list["Linear"]:
        """Return the constraint itself."""
        return [self]


@dataclass(frozen=True, eq=False)
class Spacing(Constraint):
    """No two members are nearer than `distance`. An item whose point is NaN is exempt.

    Pairs of items are never listed: a k-d tree finds the neighbours of the members.
    """

    points: Floats
    distance: float

    def holds(self, sets: Ints) -> Mask:
        """Tell which of `sets` keep the constraint."""
        points = np.vstack([self.points, np.full(self.points.shape[1], np.nan)])
        is_apart = np.ones(len(sets), dtype=bool)
        for first, second in combinations(sets.T, 2):
            is_apart &= ~(np.linalg.norm(points[first] - points[second], axis=1) <= self._radius)
        return is_apart

    def blocked(self, members: Members) -> Mask:
        """Return the items that are too near a member."""
        return self._within(self.points[list(members)], self._radius)

    def inequalities(self, members: Members) -> list[Linear]:
        """Allow one member in a ball of this diameter, around each pair that is too near."""
        pairs = (pair for pair in combinations(members, 2) if not self.holds(np.array([pair]))[0])
        balls = []
        for pair in pairs:
            middle = self.points[list(pair)].mean(axis=0)
            balls.append(self._within(middle[None], self._radius / 2))
            balls[-1][list(pair)] = True  # even if round-off puts them on the rim
        return [Linear(ball.astype(float), upper=1) for ball in balls]

    @property
    def _radius(self) -> float:
        return self.distance * (1 - 1e3 * _SLACK)  # differences of coordinates lose digits

    @cached_property
    def _tree(self) -> tuple[Any, Ints]:
        from scipy.spatial import KDTree

        placed = np.flatnonzero(~np.isnan(self.points[:, 0]))
        return KDTree(self.points[placed]), placed

    def _within(self, centres: Floats, radius: float) -> Mask:
        tree, placed = self._tree
        near = np.zeros(len(self.points), dtype=bool)
        for centre in centres[~np.isnan(centres[:, 0])]:
            near[placed[tree.query_ball_point(centre, radius, return_sorted=False)]] = True
        return near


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
    def is_constrained(self) -> bool:
        """Whether items differ in cost, or a constraint depends on more than counts."""
        return self.costs is not None or not all(isinstance(x, Linear) for x in self.constraints)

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
            is_open &= ~constraint.blocked(free)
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
        level, found = np.zeros((1, 0), dtype=np.int32), list[Ints]()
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


# Find a set that keeps the constraints, or a smallest group of constraints that none keeps.

_GREEDY_TRIES = 20  # these settle all but tight constraints, at any number of items
_MOST_ROUNDS = 200  # of adding violated inequalities; small problems need a few dozen
_MOST_ENTRIES = 2_000_000  # summed over the rounds, so that a large problem gives up in seconds
_MOST_NODES = 2_000  # of branch and bound in each round
_MOST_GROUPS = 200  # that are tried in the search for a conflict smaller than an irreducible one


class Feasibility(NamedTuple):
    """A feasible set, or None; then `is_certain` tells whether it is proved that there is none."""

    members: Members | None
    is_certain: bool = True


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
        found = feasible_set(sets.without(*(x for x in suspects if x not in group)))
        return found.members is None and found.is_certain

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
    rows = [Linear(np.ones(sets.items), upper=sets.size)]
    rows += [row for constraint in sets.constraints for row in constraint.inequalities(())]
    blocks, needs, entries = [], [], 0
    for _ in range(_MOST_ROUNDS):
        for row in rows:
            scale = row.coefficients.max(initial=0) or 1
            for sign, limit in (1, row.lower), (-1, row.upper):
                if limit < np.inf and (limit or sign < 0):
                    blocks.append(sp.csr_array(row.coefficients[None] * sign / scale))
                    needs.append(limit * sign / scale)
        matrix = sp.vstack(blocks, format="csr")
        if (entries := entries + matrix.nnz) > _MOST_ENTRIES:
            break
        whole, scaled = np.ones(sets.items), costs / (costs.max(initial=0) or 1)
        program = highs.Program(scaled, matrix, np.array(needs), 0 * whole, sets.most, whole)
        outcome = highs.solve(program, _MOST_NODES, np.inf)
        if outcome.values is None:
            return Feasibility(None, not outcome.late and outcome.nodes < _MOST_NODES)
        free = tuple(np.repeat(np.arange(sets.items), outcome.values.round().astype(int)).tolist())
        if (members := tuple(sorted((*sets.fixed, *free)))) in sets:
            return Feasibility(members, outcome.proved)
        rows = [row for x in sets.constraints for row in x.inequalities(free) if row is not x]
        if not rows:  # the solver's tolerance let a sum just past its limit
            break
    return Feasibility(None, False)
