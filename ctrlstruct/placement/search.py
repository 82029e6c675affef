"""Search dense plants for the best set and its gains, or name the mode that rules out all."""

import functools
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ctrlstruct.algorithms.linalg.boundary_modes import unseen_poles
from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.minimize import Result, minimize
from ctrlstruct.algorithms.subsets.objective import Cache, Members, members_of, weights_of
from ctrlstruct.core.candidates import without_roles
from ctrlstruct.core.lags import without_lags
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.verification.rank import rank_of
from ctrlstruct.core.verification.round_off import fails_when_inexact
from ctrlstruct.model.names import Names
from ctrlstruct.placement.energy import spell_pole
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.objectives.base import Outcome, Setting, SingularWeightError
from ctrlstruct.placement.plant import Plant, undriven
from ctrlstruct.placement.specification import OperatingPoint, Specification
from ctrlstruct.structure.nominal.own_values import select_nominal
from ctrlstruct.support.advice import Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.limits import MAX_MARGIN_STATES
from ctrlstruct.support.printing import count

if TYPE_CHECKING:
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import Mode

NO_DESIGN = Result(None, np.inf, np.inf, is_complete=True)
_CLEAR_MARGIN = 1e-9  # of controllability; a mode below it is reached only through round-off


class _TooFewError(Exception):
    """No set of this size can be a design."""


@dataclass(eq=False)
class DenseSearch:
    """The search on one dense plant for each operating point.

    `is_reduced` says that their states are not the model's, and that nothing is to be proved.
    """

    spec: Specification
    plants: Sequence[Plant]
    cache: Cache
    size: int
    is_reduced: bool = False

    def __post_init__(self) -> None:
        spec, plants = self.spec, self.plants
        self._states = None if self.is_reduced else spec.first.states
        if spec.objective.is_variance and not self.is_reduced:
            plants = list(map(self._with_free_poles, plants, spec.points))
        self.setting = Setting(spec, plants, self._states, self.size, self.cache)
        self.objective = spec.objective.objective(self.setting)
        self._obstacle = ""  # why the last size that was ruled out without a search has no design
        self._ranks: dict[Members, bool] = {}
        self._is_offer_checked = False
        self._smallest = functools.cache(functools.partial(smallest_set, spec, self.cache.budget))

    @property
    def dense(self) -> "DenseSearch":
        """The search itself."""
        return self

    def best(
        self,
        sets: FeasibleSets,
        starts: Sequence[Members] = (),
        effort: float = 1,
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
            return NO_DESIGN
        except SingularWeightError as error:
            number, channels = error.args
            raise self.spec.sides[number].singular_weight(channels) from None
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
        return [replace(x, notes=x.notes + self._left_out_notes(x)) for x in outcomes]

    def trouble(self) -> tuple[str, bool]:
        """Say why the last search found no design, and whether that is sure of each set tried."""
        if self._obstacle:
            return self._obstacle, True
        cause, is_certain = self.spec.objective.trouble(self.setting, self.objective)
        if self.spec.objective.needs_full_rank:
            return cause, is_certain
        for side, plant in zip(self.spec.sides, self._regulated[0], strict=True):
            own = np.arange(len(side.own))
            if self._states and side.is_closed and (mode := _missed(plant, own)):
                cause = f"the mode at {mode}, which lives in {self._states.listing(mode.states)}, "
                cause += f"does not decay and is out of {side.side.reach}"
                break
        if self.spec.full_rank:
            cause = f"the model is not {self.spec.sides[0].side.goal}, or {cause}"
            is_certain |= bool(self._ranks)  # only a set with a value has its rank tested
        return cause, is_certain

    @functools.cached_property
    def fewest(self) -> int:
        """A size below which no set stabilises, or has the full rank that is demanded."""
        return max(self._fewest_to_stabilise, self._fewest_for_rank())

    @functools.cached_property
    def _regulated(self) -> list[list[Plant]]:
        return [[x.for_regulator() for x in self.spec.regulated(y)] for y in self.setting.plants]

    def _fallbacks(self, sets: FeasibleSets) -> Iterator[Members]:
        """Rule out what cannot work, now that a first set has failed, and suggest sets that can."""
        if not self._is_offer_checked:
            self._check_offer()
            self._is_offer_checked = True
        if sets.size < self._fewest_to_stabilise:
            self._obstacle = "a repeated mode that does not decay is partly missed"
        elif sets.size < self._fewest_for_rank():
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

    def _check_offer(self) -> None:
        """Raise if even all the allowed devices give no design."""
        spec = self.spec
        for name, regulated in zip(spec.points, self._regulated, strict=True):
            for side, plant in zip(spec.sides, regulated, strict=True):
                for lost in combinations(range(side.own_items), min(spec.failures, side.own_items)):
                    self._check_after_loss(side, plant, np.array(lost, dtype=np.intp), name)

    def _check_after_loss(self, side: Equipment, plant: Plant, lost: Ints, name: Hashable) -> None:
        spec = self.spec
        rest = np.delete(np.arange(len(side.items)), lost)
        loss = f" after the loss of {Names(side.own).listing(lost)}" if len(lost) else ""
        where = loss + _at(name)
        if not spec.objective.needs_full_rank and (mode := _missed(plant, side.items.of(rest))):
            raise self._out_of_reach(replace(side, is_closed=False), mode.value, mode.states, where)
        if spec.needs_full_rank and not _is_controllable(spec, spec.points[name], tuple(rest)):
            text = f"No solution: even with every allowed {side.side.device}{where}, "
            text += f"the model is not {side.side.goal}"
            if spec.objective.needs_full_rank:
                text += f", so the {spec.measure} is infinite"
            advice = side.side.call("nominal"), " says which states need one."
            raise InfeasibleError(Text(f"{text}. ", *advice))

    @functools.cached_property
    def _fewest_to_stabilise(self) -> int:
        from ctrlstruct.algorithms.linalg.pbh.stabilizability import fewest_to_stabilize

        # Which modes a filter may leave out depends on its sensors.
        if self.spec.sides[1:] or any(x.is_dual and x.free_poles for x, *_ in self._regulated):
            return 0
        own = len(self.spec.sides[0].own)
        least = max(
            fewest_to_stabilize(plant.A, plant.B[:, :own], discrete=plant.discrete)
            for (plant,) in self._regulated
        )
        widest = int(self.spec.sides[0].offer.channels.widths.max())
        return -(-least // widest) + self.spec.failures if least else 0

    def _fewest_for_rank(self) -> int:
        tolerances = (0, None) if self.spec.needs_full_rank else ()
        return max((found[1] for rtol in tolerances if (found := self._smallest(rtol))), default=0)

    def _with_free_poles(self, plant: Plant, point: Hashable) -> Plant:
        """Mark the poles on the boundary whose modes may be left out, as z or w misses them.

        Such a mode is refused if no path leads to it from any device: that is a slip in the model.
        """
        from ctrlstruct.algorithms.linalg.balancing import reached_states

        sides = self.spec.sides
        poles = unseen_poles(plant.A, plant.Cz, discrete=plant.discrete)
        if sides[-1].side.is_dual:
            poles += unseen_poles(plant.A.T, plant.Bw.T, discrete=plant.discrete)
        if not poles:
            return plant
        plant = replace(plant, free_poles=tuple(poles))
        for side, half in zip(sides, self.spec.regulated(plant), strict=True):
            if half.is_dual and sides[1:]:  # the actuators have answered for what z misses
                half = half.dual().without_unseen(by_sensors_too=False).dual()
            B = half.B[:, : len(side.own)] if side.is_closed else half.B
            is_reached = reached_states(np.hstack([half.A, B]) != 0)
            for mode in half.without_unseen(by_sensors_too=False).unseen:
                if B.size and not is_reached[mode.states].any():
                    raise self._out_of_reach(side, mode.pole, mode.states, _at(point))
        return plant

    def _left_out_notes(self, outcome: Outcome) -> tuple[str, ...]:
        """Say which modes on the boundary a design leaves as they are."""
        states = self.spec.first.states
        unseen, unexcited = outcome.left_out
        reasons = [(x, "no disturbance excites it") for x in unexcited]
        reasons += [(x, "the cost does not see it") for x in unseen]
        by_pole = {spell_pole(mode.pole): (mode, reason) for mode, reason in reasons}
        return tuple(
            f"The mode at {pole} is left out, since {reason}. It does not decay, and lives in "
            f"{states.listing(mode.states[mode.states < len(states)])}."
            for pole, (mode, reason) in by_pole.items()
        )

    def _out_of_reach(
        self, side: Equipment, pole: complex, parts: Ints, where: str
    ) -> InfeasibleError:
        """Return the error for a mode that no device can move. It lives in the states `parts`."""
        verb, relation = side.side.pick(("move", "acts on"), ("see", "measures"))
        device = side.side.device
        devices = f"{device} of the model's own" if side.is_closed else f"allowed {device}"
        text = f"No solution: the mode at {spell_pole(pole)} does not decay, "
        text += f"and no {devices} can {verb} it{where}."
        if self._states is None:
            return InfeasibleError(text)
        text += f" It lives in {count(len(parts), 'state')}: " + self._states.listing(parts)
        remedy = "Add" if side.is_closed else "Allow"
        text += f". {remedy} one that {relation} {'it' if len(parts) == 1 else 'one of them'}."
        return InfeasibleError(text, self._states.take(parts))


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
    members: list[int] = []
    least = 0
    for number, side in enumerate(spec.sides):
        own = spec.subsystem(spec.first, tuple(range(side.own_items)), number)
        is_allowed = np.isin(np.arange(len(side.offer)), side.allowed)
        offer = replace(side.offer, allowed=is_allowed, costs=None)
        left = None if budget.time_limit is None else max(budget.time_limit - budget.elapsed, 0)
        ours = Budget(left, lambda _: budget.interrupt())
        try:
            if rtol is None:
                found = select(Problem.of(*without_lags(own, offer), failures=spec.failures), ours)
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
    """Whether the rank is full, but for the states of filters that only a disturbance drives.

    Where that is demanded, inexact entries must pass within their accuracy too.
    """
    model = spec.subsystem(point, members)
    exempt = undriven(model.A, model.B, model.filter_states).sum() if model.filter_states else 0
    is_full = rank_of(model).value == len(model.names) - exempt
    if is_full and spec.needs_full_rank:
        return not fails_when_inexact(without_roles(model), spec.sides[0].side)
    return is_full


def _missed(plant: Plant, channels: Ints) -> "Mode | None":
    """Return a mode that must decay, and that some channels of a regulated plant surely miss."""
    from ctrlstruct.algorithms.linalg.pbh.stabilizability import unstabilizable_mode

    plant = replace(plant, B=plant.B[:, channels]).for_regulator()
    mode = unstabilizable_mode(plant.A, plant.B, discrete=plant.discrete)
    return mode if mode is not None and mode.is_certain else None


def _at(point: Hashable) -> str:
    return "" if point is None else f" at the operating point {point!r}"
