"""Iterated local search: swap one member at a time, and restart from random changes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.objective import (
    REGULARISATIONS,
    Cache,
    Members,
    Objective,
    ranked,
    weights_of,
)
from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.support.arrays import Floats, Ints

TIE = 1e-9  # values that differ by less, relatively, are equal but for round-off
_DEFLATION = 0.9  # short of 1, so that more items can be picked than the features have dimensions
_CANCELLED = 1e-6  # squared lengths that are updated lose digits, and are then computed anew
_RANDOM_DRAWS = 20  # for one random set; under tight constraints, most draws get stuck
_SWAP_WORK = 2e-4  # nominal seconds of bookkeeping in a swap


class TargetReached(Exception):
    """The best set has a value below the target."""


@dataclass(eq=False)
class LocalSearch:
    """Keeps the best set that it meets, of those that are feasible and that `accept` passes."""

    objective: Objective
    sets: FeasibleSets
    cache: Cache
    accept: Callable[[Members], bool] = lambda members: True
    target: float = 0

    def __post_init__(self) -> None:
        self.best: Members | None = None
        self.value = np.inf
        self.solved: dict[Members, float] = {}  # the sets that were solved to the end
        self.optima: dict[Members, float] = {}  # the sets at which a descent has ended
        self._rng = np.random.default_rng(0)
        self._directions: Floats | None = None  # the features, scaled to unit length
        self._swaps = functools.cache(self._newcomers)
        self._neighbours: dict[int, Ints] = {}
        self._restarts = 0
        self._idleness = 0.0  # restarts since the best set last changed
        self._examined: Members | None = None  # the last best set whose swaps were tried in depth
        self._depth = 2  # the items that are then solved for in place of each member

    def weights(self, members: Members, regularisation: float = 0) -> Floats:
        """Return a set as weights, with a small one added for every item on offer."""
        weights = weights_of(members, self.sets.items)
        return weights + regularisation * (self.sets.most > 0) if regularisation else weights

    def propose(self, members: Members, cutoff: float = np.inf) -> float:
        """Return the value of a feasible set, or inf if it is not accepted. Keep it if best."""
        value = self.objective.evaluate(self.weights(members), cutoff, self.cache).value
        if value < np.inf:
            self.solved[members] = value
        if value == np.inf or value > cutoff:
            return np.inf
        wins_tie = self.best is not None and self._tie_key(members) < self._tie_key(self.best)
        if value < self.value * (1 - TIE) or (wins_tie and value <= self.value * (1 + TIE)):
            if not self.accept(members):
                del self.solved[members]
                return np.inf
            self.best, self.value = members, float(value)
            if value < self.target:
                raise TargetReached
        return value

    def pivoted(self, weights: Floats) -> Members | None:
        """Pick a set by QR with pivoting on the features at some weights, with no other solve."""
        features = self.objective.features(weights, self.cache)
        if features is None:
            return self.completed(self.sets.fixed, at_random=True)
        lengths = np.linalg.norm(features, axis=1, keepdims=True)
        self._directions = features / np.where(lengths, lengths, 1)
        self._neighbours.clear()
        members = self.sets.fixed
        deflation = np.eye(features.shape[1])
        squares = fresh = np.square(lengths[:, 0])
        while len(items := self.sets.additions(members)):
            if squares[items].max() < _CANCELLED * fresh.max():
                squares = fresh = np.square(features @ deflation).sum(axis=1)
            item = int(items[ranked(-squares[items] / self.sets.usage[items])[0]])
            members = _with(members, item)
            axis = features[item] @ deflation
            axis /= np.linalg.norm(axis) or 1
            removed = np.square(features @ (deflation @ axis))
            squares = squares - (1 - (1 - _DEFLATION) ** 2) * removed
            deflation -= np.outer(_DEFLATION * (deflation @ axis), axis)
        return members if members in self.sets else None

    def completed(self, members: Members, *, at_random: bool = False) -> Members | None:
        """Add items until none fits: greedily by saving for usage, or at random."""
        while len(items := self.sets.additions(members)):
            if at_random:
                members = _with(members, int(self._rng.choice(items)))
            else:
                members = _with(members, self._swaps(members, None, 1, 0)[0][-1])
        return members if members in self.sets else None

    def improve(self, members: Members | None, depth: int = 1) -> None:
        """Descend from a set. An infeasible one first descends with regularised values."""
        if members is None:
            return
        for regularisation in REGULARISATIONS[-2::-1] if self.objective.is_continuous else ():
            if self.propose(members) == np.inf:
                members = self._descend(members, depth, regularisation)
        if depth == 1 and self.objective.has_exact_estimates:
            members = self._follow_estimates(members)
        members = self._descend(members, depth, 0)
        self.optima[members] = self.propose(members)

    def restart(self, *, until_feasible: bool = False) -> None:
        """Descend from random sets and from perturbations of the best, until none helps."""
        while self._idleness < TUNING.most_idle_restarts:
            if until_feasible and self.best is not None:
                return
            self.cache.budget.check()
            if self.best is not None and self.best != self._examined:
                self.improve(self.best, self._depth)
                self._examined = self.best
                self._idleness = 0
                continue
            known = len(self.optima)
            self._restarts += 1
            draws = (self._perturbed() for _ in range(_RANDOM_DRAWS))
            self.improve(next(filter(None, draws), None))
            self._idleness += TUNING.new_optimum_idleness if len(self.optima) > known else 1
            # Estimates can mislead, so ever more swaps of the best set are solved for.
            is_due = self._restarts % 8 == 0 and self._depth < TUNING.most_depth
            if is_due and self.best is not None:
                self._depth *= 2
                self.improve(self.best, self._depth)

    def _perturbed(self) -> Members | None:
        """Return, in turn, a random set, the best with two random members, and one near the best.

        New items go in first, so they displace the members that a constraint sets against them.
        """
        sets, rng = self.sets, self._rng
        kind = self._restarts % 3
        members = sets.fixed
        items = sets.additions(members)
        kept = rng.permutation(sets.free(self.best or ())).tolist()
        new = rng.permutation(items)[:1].tolist()
        if kind < 2:
            kept = kept[2:] if kind else []
        elif kept:
            near = (self._similar(x, items)[1 : TUNING.near_neighbours] for x in kept[:3])
            new = np.concatenate([rng.permutation(x)[:1] for x in near]).tolist()
            kept = kept[3:]
        for item in *new, *kept:
            members = _with(members, item) if item in sets.additions(members) else members
        return self.completed(members, at_random=True)

    def _follow_estimates(self, start: Members) -> Members:
        """Descend without solving for any set but the last. Return that one, if it is better."""
        members, seen = start, {start}
        turns = self._turns(start)
        idle = 0  # members that have had their turn since the last swap
        with self.cache.budget.stage(np.inf):
            while idle < len(turns) and members not in self.optima:
                self.cache.budget.check()
                leaving = turns.pop(0)
                idle += 1
                rest = _without(members, leaving)
                newcomers, is_better = self._swaps(rest, leaving, 1, 0)
                moved = _with(rest, newcomers[0]) if is_better else members
                if moved not in seen and moved in self.sets:
                    members, leaving = moved, newcomers[0]
                    idle = 1
                    seen.add(moved)
                turns.append(leaving)
        with self.cache.budget.overtime(np.inf):
            return members if self.propose(members) <= self.propose(start) else start
        return start

    def _turns(self, members: Members) -> list[int]:
        """Return the members in the order in which they leave: after a restart, at random."""
        free = self.sets.free(members)
        return self._rng.permutation(free).tolist() if self._restarts and free else list(free)

    def _descend(self, members: Members, depth: int, regularisation: float) -> Members:
        """Take out each member in turn and put in a better one, until there is none."""

        def value_of(trial: Members, cutoff: float) -> float:
            if not regularisation:
                return self.propose(trial, cutoff) if trial in self.sets else np.inf
            weights = self.weights(trial, regularisation)
            found = self.objective.evaluate(weights, cutoff, self.cache)
            return found.value if trial in self.sets else np.inf

        value = value_of(members, np.inf)
        turns = self._turns(members)
        tried: dict[tuple[int, int], None] = {}  # swaps, as (leaving, entering)
        idle = 0
        while idle < len(turns) and (depth > 1 or members not in self.optima):
            self.cache.budget.work += _SWAP_WORK
            self.cache.budget.check()
            leaving = turns.pop(0)
            idle += 1
            turns.append(leaving)
            rest = _without(members, leaving)
            newcomers, _ = self._swaps(rest, leaving, depth, regularisation)
            trials = [_with(rest, item) for item in newcomers]
            self.cache.expect(
                (self.objective, self.weights(x, regularisation), value) for x in trials
            )
            for item, trial in zip(newcomers, trials, strict=True):
                moved = self.completed(trial)  # what a cheap item saves may buy another
                tried[leaving, item] = None
                if moved is not None and (found := value_of(moved, value)) < value * (1 - TIE):
                    turns = [x for x in turns if x != leaving]
                    turns += [x for x in self.sets.free(moved) if x not in turns]
                    members, value = moved, found
                    tried.clear()
                    idle = int(moved == trial and depth == 1)
                    break
            if idle == len(turns) and (moved := self._double_swap(members, list(tried), value)):
                members, value = moved, value_of(moved, np.inf)
                idle = 0
                tried.clear()
                turns = list(self.sets.free(members))
        return members

    def _double_swap(
        self, members: Members, swaps: list[tuple[int, int]], value: float
    ) -> Members | None:
        """Return a better set two swaps away, of those whose values take no new solve."""
        if len(self.objective.parts(self.weights(members))) == 1:
            return None
        better = value * (1 - TIE)
        for (first, one), (second, other) in islice(combinations(swaps, 2), TUNING.most_gradients):
            if first != second:
                moved = _with(_with(_without(_without(members, first), second), one), other)
                is_known = self.cache.knows(self.objective, self.weights(moved))
                if is_known and moved in self.sets and self.propose(moved, value) < better:
                    return moved
        return None

    def _newcomers(
        self, rest: Members, leaving: int | None, depth: int, regularisation: float
    ) -> tuple[list[int], bool]:
        """Return the items worth a solve, best first, and last the best for its usage.

        Tell also whether fine estimates put the first ahead of the member that is leaving.
        """
        objective, cache, usage = self.objective, self.cache, self.sets.usage
        weights = self.weights(rest, regularisation)
        items = self.sets.additions(rest)
        if np.count_nonzero(items != leaving) <= (leaving is None):
            return items[items != leaving].tolist(), False
        similar = self._similar(leaving, items)
        if len(items) > TUNING.most_gradients:
            items = np.union1d(self._rng.choice(items, TUNING.most_gradients), similar)
        is_many = len(items) > TUNING.most_estimates
        if is_many and (slopes := objective.gradient(weights, items, cache)) is not None:
            third = TUNING.most_estimates // 3
            steep = [items[ranked(scores)[:third]] for scores in (slopes, slopes / usage[items])]
            items = np.unique(np.concatenate([*steep, similar, self._rng.choice(items, third)]))
        rough, fine = objective.estimates(weights, items, cache, fine=False), None
        if rough is not None:
            changes = rough - rough.max()
        elif (changes := objective.gradient(weights, items, cache)) is None:  # so all are tried
            return self._rng.permutation(items[items != leaving]).tolist(), False
        order = items[ranked(changes if rough is None else rough)]
        if rough is not None:
            finalists = order[: TUNING.finalists * depth]
            finalists = np.union1d(finalists, [leaving]) if leaving in items else finalists
            fine = objective.estimates(weights, finalists, cache, fine=True)
            order = order if fine is None else finalists[ranked(fine)]
        # Where fine estimates favour the member that left, a quick pass takes their word.
        is_settled = rough is not None and depth == 1 and order[0] == leaving
        chosen = [] if is_settled else order[order != leaving][:depth].tolist()
        if rough is None or depth > 1:
            chosen += similar[similar != leaving][:depth].tolist()
        if np.ptp(usage[items]):
            thrifty = items[ranked(changes / usage[items])]
            chosen += thrifty[thrifty != leaving][:depth].tolist()
        return list(dict.fromkeys(chosen)), fine is not None and order[0] != leaving

    def _similar(self, member: int | None, items: Ints) -> Ints:
        """Return the items most like a member, and ever fewer of those less like it."""
        if member is None or self._directions is None:
            return items[:0]
        if member not in self._neighbours:
            self.cache.budget.work += 1e-9 * self._directions.size + 1e-7 * self.sets.items
            likeness = np.abs(self._directions @ self._directions[member])
            self._neighbours[member] = ranked(-likeness)[: TUNING.remembered_neighbours]
        near = self._neighbours[member]
        near = near[np.isin(near, items, kind="table")]
        places = np.geomspace(1, max(len(near), 1), TUNING.most_estimates // 2).astype(int) - 1
        return np.asarray(near[np.unique(places)[: len(near)]])

    def _tie_key(self, members: Members) -> tuple[int, float]:
        """Break ties: fewer copies first, and then less usage."""
        return len(members) - len(set(members)), round(self.sets.usage[list(members)].sum(), 9)


def _with(members: Members, item: int) -> Members:
    return tuple(sorted((*members, item)))


def _without(members: Members, item: int) -> Members:
    place = members.index(item)
    return members[:place] + members[place + 1 :]
