"""Search dense plants for the best set, and design its gains."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.minimize import Result, minimize
from ctrlstruct.algorithms.subsets.objective import Cache, Members, Objective, weights_of
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.minimum import minimum_inputs
from ctrlstruct.core.verification.rank import kalman_rank
from ctrlstruct.placement import obstacles
from ctrlstruct.placement.energy import plan
from ctrlstruct.placement.objectives.lqg import LQG, Half
from ctrlstruct.placement.objectives.lqr import LQR, SingularWeightError
from ctrlstruct.placement.objectives.mean_energy import MeanEnergy
from ctrlstruct.placement.objectives.worst import Worst
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.specification import OperatingPoint, Specification
from ctrlstruct.structure.nominal.own_values import nominal_inputs
from ctrlstruct.support.arrays import Floats
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.side import ACTUATORS

if TYPE_CHECKING:
    from ctrlstruct.algorithms.linalg.reduction.projection import Projection


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one set achieves at one operating point."""

    value: float  # after the worst loss
    intact: float  # if nothing fails
    lost: Members  # the items of the worst loss
    plant: Plant  # the dense one that was solved, with the set's channels, once for each copy
    gains: tuple[Floats, ...]  # for each side, K or Lᵀ for `plant`; none for the energy
    parts: tuple[float, ...]  # for each side, its cost if the other were perfect
    round_off: float  # the relative error of the Riccati equations
    error: float = 0  # the relative error that a reduction adds to the value
    projection: "Projection | None" = None  # from the operating point's plant to this one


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
        self.spec, self.plants, self.cache, self.is_reduced = spec, plants, cache, is_reduced
        self.obstacle = ""  # why the last size that was ruled out without a search has no design
        self._points = list(spec.points.values())
        self._ranks: dict[Members, bool] = {}
        # Each side is the regulator problem of a plant: for sensors, of the dual.
        self.regulated = [
            [
                x if side.offer.side == ACTUATORS else x.differentiated().dual()
                for side in spec.sides
            ]
            for x in plants
        ]
        self._sides = [
            [self._objective(point, plant, side, size) for side, plant in enumerate(regulated)]
            for point, regulated in zip(self._points, self.regulated, strict=True)
        ]
        self._objectives: list[Objective] = [
            LQG(*(Half(*half) for half in zip(sides, spec.items, strict=True)))
            if sides[1:]
            else sides[0]
            for sides in self._sides
        ]
        is_plain = len(plants) == 1 and not spec.goal.failures
        self.objective = (
            self._objectives[0] if is_plain else Worst(self._objectives, spec.goal.failures)
        )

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
        self.obstacle = ""
        try:
            return minimize(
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
        except SingularWeightError as error:
            raise obstacles.singular_weight(self._owner(error.args[0]), error.args[1]) from None

    def accepts(self, members: Members) -> bool:
        """Whether a set has the full exact rank that the question may demand, after every loss."""
        if not self.spec.needs_full_rank:
            return True
        if members not in self._ranks:
            self.cache.budget.work += 1e-3 + self.objective.work / 2
            self._ranks[members] = has_full_rank(self.spec, members)
        return self._ranks[members]

    def outcomes(self, members: Members) -> list[Outcome]:
        """Return what a set achieves at each operating point. If no design, it has inf."""
        with self.cache.budget.unlimited():
            return [self._outcome(point, members) for point in range(len(self.plants))]

    @cached_property
    def fewest(self) -> int:
        """A size below which no set stabilises, or has the full rank that is demanded."""
        return max(self._stabilising, self._controlling[1] if self.spec.needs_full_rank else 0)

    def _objective(self, point: OperatingPoint, plant: Plant, side: int, size: int) -> Any:
        devices, goal = self.spec.sides[side], self.spec.goal
        obstacles.check_weights(devices, plant, has_feedthrough=not self.spec.is_energy)
        if self.spec.is_energy:
            horizons = plan(plant.A, goal.horizon, plant.discrete, self.cache.budget.interrupt)
            return MeanEnergy(plant.B / np.sqrt(plant.R), devices.items, horizons)
        states = None if self.is_reduced else point.states
        return LQR(plant, devices.items, size, obstacles.is_detectable(devices, plant, states))

    def _owner(self, objective: Objective) -> Any:
        return next(self.spec.sides[x.index(objective)] for x in self._sides if objective in x)

    def _outcome(self, point: int, members: Members) -> Outcome:
        spec, objective = self.spec, self._objectives[point]
        weights = weights_of(members, len(spec.items[0]))
        cases = Worst([objective], spec.goal.failures).cases(weights)
        values = [objective.evaluate(case.weights, np.inf, self.cache).value for case in cases]
        lost = (weights - cases[int(np.argmax(values))].weights).astype(int)
        gains, parts, round_off = [], [], 0.0
        for side, half in enumerate(self._sides[point]):
            ours = spec.side_members(members, side)
            found = self.cache.solution(half, weights_of(ours, len(half.channels)))
            if isinstance(half, LQR) and found is not None:
                gains.append(half.gain(half.channels.of(np.array(ours, dtype=np.intp)), found))
                parts.append(found.riccati.value + half.constant)
                round_off = max(round_off, found.riccati.error)
        return Outcome(
            float(max(values)),
            float(objective.evaluate(weights, np.inf, self.cache).value),
            tuple(np.repeat(np.arange(len(lost)), lost).tolist()),
            self.plants[point].select(*spec.channels(members)),
            tuple(gains),
            tuple(parts),
            round_off,
        )

    def _fallbacks(self, sets: FeasibleSets) -> list[Members]:
        """Rule out what cannot work, now that a first set has failed, and suggest sets that can."""
        self._check_offer  # noqa: B018  (it raises, or is cached)
        if sets.size < self._stabilising:
            self.obstacle = "a repeated mode that does not decay is partly missed"
        elif self.spec.needs_full_rank and sets.size < self._controlling[1]:
            self.obstacle = f"the model is not {self.spec.sides[0].offer.side.goal}"
        if self.obstacle:
            raise _TooFewError
        seeds = self._reaching(sets), *self._controlling[0]
        return [tuple(sorted((*sets.fixed, *seed))) for seed in seeds]

    def _reaching(self, sets: FeasibleSets) -> Members:
        """Pick items by QR with pivoting on their effect on the modes that do not decay."""
        from scipy.linalg import qr, schur

        members = sets.fixed
        for side, items, plant in zip(
            self.spec.sides, self.spec.items, self.regulated[0], strict=True
        ):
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

    @cached_property
    def _check_offer(self) -> None:
        """Raise if even all the allowed devices give no design."""
        spec = self.spec
        for (name, point), regulated in zip(spec.points.items(), self.regulated, strict=True):
            for side, plant in zip(spec.sides, regulated, strict=True):
                for lost in combinations(
                    range(side.own_items), min(spec.goal.failures, side.own_items)
                ):
                    rest = tuple(np.setdiff1d(np.arange(len(side.items)), lost).tolist())
                    states = None if self.is_reduced else point.states
                    where = obstacles.circumstances(side, lost, name)
                    if not spec.is_energy:
                        obstacles.check_stabilizable(side, plant, rest, states, where)
                    if spec.needs_full_rank and not _is_controllable(spec, point, rest):
                        raise obstacles.uncontrollable(side, where, is_energy=spec.is_energy)

    @cached_property
    def _stabilising(self) -> int:
        from ctrlstruct.algorithms.linalg.pbh.stabilizability import fewest_to_stabilize

        if len(self.spec.sides) > 1:
            return 0
        own = len(self.spec.sides[0].own)
        least = max(
            fewest_to_stabilize(plant.A, plant.B[:, :own], discrete=plant.discrete)
            for (plant,) in self.regulated
        )
        return -(-least // _widest(self.spec)) + self.spec.goal.failures if least else 0

    @cached_property
    def _controlling(self) -> tuple[list[Members], int]:
        """Small sets that control the first point, and a size below which there is none."""
        if self.is_reduced or len(self.spec.sides) > 1:
            return [], 0
        found = [smallest_set(self.spec, exactly=exactly) for exactly in (True, False)]
        known = [answer for answer in found if answer is not None]
        return [members for members, _ in known], max((least for _, least in known), default=0)


def has_full_rank(spec: Specification, members: Members) -> bool:
    """Whether a set has full exact rank at every operating point, after every loss."""
    failures = min(spec.goal.failures, len(members))
    remainders = {tuple(Counter(members) - Counter(x)) for x in combinations(members, failures)}
    return all(_is_controllable(spec, x, left) for left in remainders for x in spec.points.values())


def smallest_set(spec: Specification, *, exactly: bool) -> tuple[Members, int] | None:
    """Return new items that control the pattern, or `exactly` the values, and a lower bound."""
    side, failures = spec.sides[0], spec.goal.failures
    channels = side.channels.of(side.allowed)
    options: dict[str, Any] = {"forbidden": ~np.isin(np.arange(len(side.offer.names)), channels)}
    own = spec.subsystem(spec.first, tuple(range(side.own_items)))
    if isinstance(side.offer, Candidates):
        options["candidates"] = side.offer.matrix
    if failures and not exactly:
        options["failures"] = failures
    try:
        found = (nominal_inputs if exactly else minimum_inputs)(own, **options)
    except InfeasibleError:
        return None
    owners = np.repeat(np.arange(len(side.allowed)), side.channels.widths[side.allowed])
    times = np.zeros(len(side.allowed), dtype=int)
    np.maximum.at(
        times, owners, np.bincount(found.indices, minlength=channels.max(initial=0) + 1)[channels]
    )
    members = np.repeat(side.own_items + np.arange(len(times)), times * (1 + failures * exactly))
    return tuple(members.tolist()), -(-int(found.lower_bound) // _widest(spec))


def _widest(spec: Specification) -> int:
    return int(spec.sides[0].channels.widths.max())


def _is_controllable(spec: Specification, point: OperatingPoint, members: Members) -> bool:
    return kalman_rank(spec.subsystem(point, members)) == len(point.model.names)
