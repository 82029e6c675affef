"""Search dense plants for the best set, and design its gains."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Protocol

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.minimize import Result, minimize
from ctrlstruct.algorithms.subsets.objective import Cache, Members, members_of, weights_of
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.rank import rank_of
from ctrlstruct.placement import obstacles
from ctrlstruct.placement.objectives.base import Outcome, Setting
from ctrlstruct.placement.plant import Plant, undriven
from ctrlstruct.placement.specification import OperatingPoint, Specification
from ctrlstruct.structure.nominal.own_values import select_nominal
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.limits import MAX_MARGIN_STATES

_CLEAR_MARGIN = 1e-9  # of controllability; a mode below it is reached only through round-off


class Search(Protocol):
    """What the calls need of a search, whether it reduces the plants or not."""

    @property
    def dense(self) -> "DenseSearch":
        """The search on the dense plants that were solved last."""

    def best(self, sets: FeasibleSets, starts: Sequence[Members] = (), effort: float = 1) -> Result:
        """Return the best of `sets`. At an `effort` of 0, any design will do."""

    def outcomes(self, members: Members) -> list[Outcome]:
        """Return what a design achieves at each operating point."""


class _TooFewError(Exception):
    """No set of this size can be a design."""


class DenseSearch:
    """The search on one dense plant for each operating point.

    `is_reduced` says that their states are not the model's, and that nothing is to be proved.
    """

    def __init__(
        self,
        spec: Specification,
        plants: Sequence[Plant],
        cache: Cache,
        size: int,
        *,
        is_reduced: bool = False,
    ) -> None:
        self.spec = spec
        self.plants = plants
        self.cache = cache
        self.is_reduced = is_reduced
        states = None if is_reduced else spec.first.states
        if spec.objective.is_variance and states is not None:
            points = zip(plants, spec.points, strict=True)
            plants = [obstacles.with_free_poles(spec, x, states, name) for x, name in points]
        self.setting = Setting(spec, plants, states, size, cache)
        self.objective = spec.objective.objective(self.setting)
        self._obstacle = ""  # why the last size that was ruled out without a search has no design
        self._ranks: dict[Members, bool] = {}
        self._smallest = functools.cache(functools.partial(smallest_set, spec, cache.budget))

    @property
    def dense(self) -> "DenseSearch":
        """The search itself."""
        return self

    def best(
        self,
        sets: FeasibleSets,
        starts: Sequence[Members] = (),
        effort: float = 1,
        *,
        target: float = 0,
    ) -> Result:
        """Return the best of `sets`, or the first below a `target`. At no `effort`, any design."""
        self._obstacle = ""
        try:
            found = minimize(
                self.objective,
                sets,
                self.cache,
                starts=starts,
                fallbacks=lambda: self._fallbacks(sets),
                accept=self.accepts,
                effort=effort,
                prove=not (target or self.is_reduced),
                target=target,
            )
        except _TooFewError:
            return Result(None, np.inf, np.inf, True)
        except obstacles.SingularWeightError as error:
            side, channels = error.args
            raise obstacles.singular_weight(self.spec.sides[side], channels) from None
        if found.members is None or self.spec.objective.can_prove:
            return found
        return found._replace(is_complete=False)

    def accepts(self, members: Members) -> bool:
        """Whether a set passes the objective's own test, and has any full rank that is demanded."""
        if self.spec.needs_full_rank and members not in self._ranks:
            self.cache.budget.work += 1e-3 + self.objective.work / 2
            self._ranks[members] = has_full_rank(self.spec, members)
        has_rank = self._ranks.get(members, True)
        return has_rank and self.spec.objective.accepts(self.setting, self.objective, members)

    def outcomes(self, members: Members) -> list[Outcome]:
        """Return what a set achieves at each operating point. If no design, it has inf."""
        with self.cache.budget.unlimited():
            outcomes = self.spec.objective.outcomes(self.setting, self.objective, members)
        states = self.spec.first.states
        return [
            replace(x, notes=x.notes + obstacles.left_out_notes(*x.left_out, states))
            for x in outcomes
        ]

    def trouble(self) -> tuple[str, bool]:
        """Say why the last search found no design, and whether that is sure of each set tried."""
        if self._obstacle:
            return self._obstacle, True
        cause, is_certain = self.spec.objective.trouble(self.setting, self.objective)
        for side, plant in zip(self.spec.sides[::-1], self._regulated[0][::-1], strict=True):
            if side.is_closed and not self.spec.objective.needs_full_rank:
                cause = obstacles.missed_by_own(side, plant, self.setting.states) or cause
        if self.spec.full_rank and not self.spec.objective.needs_full_rank:
            cause = f"the model is not {self.spec.sides[0].side.goal}, or {cause}"
        return cause, is_certain

    @functools.cached_property
    def fewest(self) -> int:
        """A size below which no set stabilises, or has the full rank that is demanded."""
        return max(self._stabilising, self._controlling if self.spec.needs_full_rank else 0)

    @functools.cached_property
    def _regulated(self) -> list[list[Plant]]:
        return [[x.for_regulator() for x in self.spec.regulated(y)] for y in self.setting.plants]

    def _fallbacks(self, sets: FeasibleSets) -> Iterator[Members]:
        """Rule out what cannot work, now that a first set has failed, and suggest sets that can."""
        self._check_offer  # noqa: B018  (it raises, or is cached)
        if sets.size < self._stabilising:
            self._obstacle = "a repeated mode that does not decay is partly missed"
        elif self.spec.needs_full_rank and sets.size < self._controlling:
            self._obstacle = f"the model is not {self.spec.sides[0].side.goal}"
        if self._obstacle:
            raise _TooFewError
        yield tuple(sorted((*sets.fixed, *self._reaching(sets))))
        if self.is_reduced:
            return
        has_margins = len(self.spec.first.model.names) <= MAX_MARGIN_STATES
        for rtol in (0, None, _CLEAR_MARGIN) if has_margins else (0, None):
            self.cache.budget.check()
            if found := self._smallest(rtol):
                yield tuple(sorted((*sets.fixed, *found[0])))

    def _reaching(self, sets: FeasibleSets) -> Members:
        """Pick items by QR with pivoting on their effect on the modes that do not decay."""
        from scipy.linalg import qr, schur

        members = sets.fixed
        sides = zip(self.spec.sides, self.spec.items, self._regulated[0], strict=True)
        for side, items, plant in sides:
            try:
                _, basis, stable = schur(plant.A, sort="iuc" if plant.discrete else "lhp")
            except np.linalg.LinAlgError:  # round-off moved a mode across the boundary
                continue
            effects = basis[:, stable:].T @ plant.B / (np.linalg.norm(plant.B, axis=0) + 1e-300)
            pivots = qr(effects, mode="r", pivoting=True)[1][: len(effects)] if effects.size else []
            for owner in np.searchsorted(side.items.starts, pivots, "right") - 1:
                new = np.intersect1d(np.flatnonzero(items == owner), sets.additions(members))
                members = (*members, *new.tolist())
        return sets.free(members)

    @functools.cached_property
    def _check_offer(self) -> None:
        """Raise if even all the allowed devices give no design."""
        spec = self.spec
        for (name, point), regulated in zip(spec.points.items(), self._regulated, strict=True):
            for side, plant in zip(spec.sides, regulated, strict=True):
                failures = min(spec.failures, side.own_items)
                for lost in combinations(range(side.own_items), failures):
                    rest = tuple(np.setdiff1d(np.arange(len(side.items)), lost).tolist())
                    where = obstacles.circumstances(side, lost, name)
                    infinite = spec.measure if spec.objective.needs_full_rank else ""
                    if not infinite:
                        obstacles.check_stabilizable(side, plant, lost, self.setting.states, where)
                    if spec.needs_full_rank and not _is_controllable(spec, point, rest):
                        raise obstacles.uncontrollable(side.side, where, infinite)

    @functools.cached_property
    def _stabilising(self) -> int:
        from ctrlstruct.algorithms.linalg.pbh.stabilizability import fewest_to_stabilize

        if len(self.spec.sides) > 1:
            return 0
        own = len(self.spec.sides[0].own)
        least = max(
            fewest_to_stabilize(plant.A, plant.B[:, :own], discrete=plant.discrete)
            for (plant,) in self._regulated
        )
        widest = int(self.spec.sides[0].offer.channels.widths.max())
        return -(-least // widest) + self.spec.failures if least else 0

    @property
    def _controlling(self) -> int:
        """A size below which no set controls the first operating point."""
        return max((found[1] for rtol in (0, None) if (found := self._smallest(rtol))), default=0)


def has_full_rank(spec: Specification, members: Members) -> bool:
    """Whether a set has full exact rank at every operating point, after every loss."""
    failures = min(spec.failures, len(members))
    remainders = {tuple(Counter(members) - Counter(x)) for x in combinations(members, failures)}
    return all(_is_controllable(spec, x, left) for left in remainders for x in spec.points.values())


def smallest_set(
    spec: Specification, budget: Budget, rtol: float | None = None
) -> tuple[Members, int] | None:
    """Return few new items that control, or observe, the first point, and a bound on their number.

    Without `rtol` that holds for the pattern, with 0 for the exact values, and else by that margin.
    """
    members, least = list[int](), 0
    for number, side in enumerate(spec.sides):
        own = spec.subsystem(spec.first, tuple(range(side.own_items)), number)
        is_allowed = np.isin(np.arange(len(side.offer)), side.allowed)
        offer = replace(side.offer, allowed=is_allowed, costs=None)
        left = None if budget.time_limit is None else max(budget.time_limit - budget.elapsed, 0)
        ours = Budget(left, lambda _: budget.interrupt())
        try:
            if rtol is None:
                found = select(Problem.of(own, offer, failures=spec.failures), ours)
            else:
                found = select_nominal(own, offer, ours, rtol or None)
        except InfeasibleError:
            return None
        copies = np.bincount(found.indices, minlength=len(offer) + 1)[spec.positions(number)]
        copies *= 1 if rtol is None else 1 + spec.failures
        members += members_of(np.maximum(copies - weights_of(tuple(members), len(copies)), 0))
        least = max(least, int(found.lower_bound))
    return tuple(members), least


def _is_controllable(spec: Specification, point: OperatingPoint, members: Members) -> bool:
    """Whether the rank is full, but for the states of filters that only a disturbance drives."""
    model = spec.subsystem(point, members)
    exempt = undriven(model.A, model.B, model.filter_states).sum() if model.filter_states else 0
    return rank_of(model).value == len(model.names) - exempt
