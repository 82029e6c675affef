"""The cost of a tuned controller: a static gain, a few states, local loops or PI.

One controller serves all operating points and all losses. Its cost has local minima, so each set
starts from the gains of its nearest neighbour, and the good sets get further starts. LQG bounds
the cost from below, or state feedback does if the controller has a direct term.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctrlstruct.algorithms.linalg.margin_penalty import MarginPenalty
from ctrlstruct.algorithms.linalg.static_gain import (
    ClosedLoop,
    GeneralizedPlant,
    Tuned,
    Tuner,
    evaluation_work,
)
from ctrlstruct.algorithms.subsets.objective import (
    Cache,
    Evaluation,
    Members,
    Objective,
    members_of,
    weights_of,
)
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.hardware import Counts, Hardware
from ctrlstruct.placement.objectives.architecture import Architecture, Pairing
from ctrlstruct.placement.objectives.base import Guided, Outcome, Setting
from ctrlstruct.placement.objectives.integral import obstacle
from ctrlstruct.placement.objectives.lqg import LoopCost, StateFeedbackCost, controller_of
from ctrlstruct.placement.objectives.worst import losses
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.side import Side


@dataclass(frozen=True)
class Effort:
    """A set within `ratio` of the best gets up to so many `starts`, while it has `work` left."""

    ratio: float
    starts: int
    work: float  # nominal seconds


# Further starts seldom lower the cost of a static gain, but often halve that of a dynamic one.
_STATIC = Effort(np.inf, 1, 0), Effort(1.5, 6, 0.05), Effort(1, 16, 0.6)
_DYNAMIC = Effort(np.inf, 2, 1), Effort(2, 8, 1), Effort(1, 24, 3)
_UNSOLVED = Effort(np.inf, 4, 0.3)  # for a set that has no controller yet
MAX_TUNED_GAINS = 1000
_PAIRING_WORK = 8.0  # nominal seconds for the pairings of the final set
_FEW_PAIRINGS, _ALL_PAIRINGS = 6, 24  # those of three loops, and of four
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 2e-5, 1e-8  # relative, of the cost
_TYPICAL_EVALUATIONS = 12  # of a cost and its gradient, for a static gain that is inherited
_PARENTS = 50  # the latest sets, among which a neighbour is sought
_CHUNK = 200  # items that are estimated at once; their plant grows with the square
_FAINT_NOISES = 1e-7, 1e-4  # of a reading's variance, for LQG beside a noise-free controller


@dataclass(frozen=True, eq=False)
class TunedCost(LoopCost):
    """The worst cost of one controller with `order` states, or with so many in each local loop."""

    order: int = 0
    local: bool = False
    start: Controller | None = None

    can_prove = False

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        return "cost"

    def check(self, hardware: Hardware, plant: Plant, counts: Counts) -> None:
        """Refuse more gains than can be tuned, and integrals that no controller could hold."""
        super().check(hardware, plant, counts)
        sides = zip(hardware.sides, counts, strict=True)
        m, p = (len(side.own) + (k or 0) for side, k in sides)
        loops, m, p = (m, 1, 1) if self.local else (1, m, p)
        gains = loops * ((m + self.order) * (p + self.order) - (m * p if self.order else 0))
        if gains > MAX_TUNED_GAINS:
            raise ModelError(
                Text(
                    f"This controller has {gains:,} gains to tune, and the limit is ",
                    f"{MAX_TUNED_GAINS:,}. Use fewer devices, a lower ",
                    Option("controller_order"),
                    ", or none, which gives the LQG controller.",
                )
            )

    def objective(self, setting: Setting) -> Objective:
        """Return the cost as a function of the set."""
        setting = self.weighted(setting)
        if not (self.order or setting.plants[0].discrete):
            quiet = [replace(plant, RN=0 * plant.RN) for plant in setting.plants]
            setting = replace(setting, plants=quiet)
        # A local loop that is lost takes its integral with it, which a central bound would not.
        is_plain = self.local and setting.hardware.failures
        bound = (LoopCost if self.order else StateFeedbackCost)(
            None if is_plain else self.integrals
        )
        plain = replace(setting, plants=[replace(plant, QI=None) for plant in setting.plants])
        return TunedSets(self, setting, bound.objective(plain))

    def outcomes(self, setting: Setting, objective: Objective, members: Members) -> list[Outcome]:
        """Give a set its last starts, and return what its controller does at each point."""
        assert isinstance(objective, TunedSets)
        tuning = objective.tuning(members)
        tuning.finish()
        return tuning.outcomes()

    def accepts(self, setting: Setting, objective: Objective, members: Members) -> bool:
        """Accept every set, since tuning keeps the margin."""
        return True

    def trouble(self, setting: Setting, objective: Objective) -> tuple[str, bool]:
        """Say why no set had a controller, and whether that is certain of all that were tried."""
        assert isinstance(objective, TunedSets)
        obstacles = dict.fromkeys(tuning.obstacle for tuning in objective.tunings.values())
        if obstacles and all(obstacles):
            return ", or ".join(obstacles), True
        kind = f"controller of order {self.order}" if self.order else "static gain"
        kind = "PI controller" if self.integrals and not self.order else kind
        kind = f"local {kind}" if self.local else kind
        aim = "is stable" if self.margin is None else "is stable and keeps the phase margin"
        return f"tuning reached no {kind} with which the loop {aim}", False

    def resumed(self, controller: Controller | None) -> "TunedCost":
        """Return the objective that only adjusts a known controller."""
        return replace(self, start=controller)


class TunedSets(Guided):
    """Tunes each set that the search asks for. `bound` also guides the search."""

    is_sequential = True

    def __init__(self, criterion: TunedCost, setting: Setting, bound: Objective) -> None:
        super().__init__(bound)
        self.criterion, self.setting, self.budget = criterion, setting, setting.cache.budget
        self.tunings: dict[Members, SetTuning] = {}
        self.best: SetTuning | None = None
        self._time_limit = self.budget.time_limit
        plant, hardware = setting.plants[0], setting.hardware
        cases = len(setting.plants) * (1 + setting.size) ** hardware.failures
        evaluations = _TYPICAL_EVALUATIONS * (1 + 4 * bool(criterion.order))
        self.work = bound.work + cases * evaluations * evaluation_work(len(plant.A))
        # Sampled readings that hold the disturbance itself tell more than the state does.
        knows_more = plant.discrete and not criterion.order and plant.Dyw is not None
        self._is_bounded = not knows_more
        self._is_static = not criterion.order and criterion.integrals is None

    def evaluate(self, weights: Floats, cutoff: float, cache: Cache) -> Evaluation:
        """Tune a set, unless its bound is above the cutoff."""
        if (weights % 1).any():
            return self.guide.evaluate(weights, cutoff, cache)
        ideal = self.guide.evaluate(weights, cutoff, cache)
        bound = ideal.lower_bound if self._is_bounded else 0
        if bound > cutoff:
            return Evaluation(np.inf, bound)
        self.budget.work += 2e-5
        if (members := members_of(weights)) not in self.tunings:
            self.budget.check()
            self.budget.solves += 1
        tuning = self.tuning(members)
        if not ((ideal.value == np.inf or tuning.architecture.is_deaf.all()) and tuning.obstacle):
            tuning.search(cutoff)
        if tuning.cost < (np.inf if self.best is None else self.best.cost):
            self.best = tuning
        return Evaluation(tuning.cost, min(bound, tuning.cost))

    def is_infeasible(self, weights: Floats, cache: Cache) -> bool:
        """Tell whether a set certainly has no controller."""
        tuning = self.tuning(members_of(weights))
        return tuning.cost == np.inf and bool(tuning.obstacle)

    def cuts(self, weights: Floats, cache: Cache) -> list:
        """Return the cuts of the bound."""
        return self.guide.cuts(weights, cache) if self._is_bounded else []

    def gradient(self, weights: Floats, items: Ints, cache: Cache) -> Floats | None:
        """Return the bound's gradient, unless the estimates are as quick and better."""
        return None if self._is_static else self.guide.gradient(weights, items, cache)

    def estimates(self, weights: Floats, items: Ints, cache: Cache, fine: bool) -> Floats | None:
        """For a static gain, estimate by a Newton step in each new entry; else ask the bound."""
        if self._is_static and not (weights % 1).any():
            if fine:
                return None
            tuning = SetTuning(self, members_of(weights))
            chunks = np.array_split(items, len(items) // _CHUNK + 1)
            found = [tuning.estimates(chunk) for chunk in chunks]
            if all(estimates is not None for estimates in found):
                return np.concatenate(found)
        return self.guide.estimates(weights, items, cache, fine)

    def tuning(self, members: Members) -> "SetTuning":
        """Return what is known of a set."""
        if members not in self.tunings:
            self.tunings[members] = SetTuning(self, members)
        return self.tunings[members]

    def parent(self, members: Members) -> "SetTuning | None":
        """Return the cheapest of the sets that share most members with this one."""
        known = [*list(self.tunings.values())[-_PARENTS:], *filter(None, [self.best])]
        solved = (tuning for tuning in known if tuning.cost < np.inf)
        return min(solved, key=lambda x: (len({*members} - {*x.members}), x.cost), default=None)

    def spend(self, work: float) -> bool:
        """Count work, let Ctrl-C through, and tell whether there is time to go on."""
        self.budget.work += work
        self.budget.interrupt()
        if self._time_limit is None:
            return True
        # A first design gets a second or two, even with a limit of 0.
        return self.budget.elapsed < max(self._time_limit, 2 if self.best is None else 0)


class SetTuning:
    """The search for the controller of one set, over starts and pairings."""

    def __init__(self, sets: TunedSets, members: Members) -> None:
        self.members, self._sets, self._criterion = members, sets, sets.criterion
        hardware = sets.setting.hardware
        self._plants = [sets.setting.plant_of(plant, members) for plant in sets.setting.plants]
        devices = [_devices(hardware, members, side) for side in (0, 1)]
        partners = _partners(hardware, *devices) if self._criterion.local else None
        self.architecture = Architecture(self._plants, self._criterion.order, *devices, partners)
        self._parent = sets.parent(members)
        self.K, self.cost = self.architecture.idle(), np.inf
        self.pairing: Pairing = ()
        self._given_up: tuple[float, Tuned, Pairing] | None = None  # the best above its cutoff
        self._tried: dict[Pairing, float] = {}
        self._starts, self._work, self._is_finished = 0, 0.0, False

    def search(self, cutoff: float) -> None:
        """Tune for as long as the set deserves."""
        if not self._tried:
            self._first(cutoff)
        elif self._given_up is not None and self._given_up[0] < cutoff:
            (_, found, pairing), self._given_up = self._given_up, None
            self._attempt(pairing, [found.K], cutoff)
        for effort in (_DYNAMIC if self._criterion.order else _STATIC)[:-1]:
            self._restart(effort, cutoff)
        if self._estimate == np.inf and not self.obstacle:
            self._restart(_UNSOLVED, cutoff)

    def finish(self) -> None:
        """Tune the chosen set thoroughly."""
        if self._is_finished:
            return
        self._is_finished = True
        if self._criterion.start is not None:
            K, self.pairing = self.architecture.gain(self._criterion.start)
            self._attempt(self.pairing, [K], np.inf, _FINAL_TOLERANCE)
            if self.cost < np.inf:
                return
        self.search(np.inf)
        self._other_pairings(_ALL_PAIRINGS, _PAIRING_WORK, np.inf)
        last = (_DYNAMIC if self._criterion.order else _STATIC)[-1]
        self._restart(replace(last, ratio=np.inf, work=self._work + last.work), np.inf)
        if self.cost < np.inf:
            self._attempt(self.pairing, [self.K], np.inf, _FINAL_TOLERANCE)

    @cached_property
    def obstacle(self) -> str:
        """Why no controller can work with this set, or "" if none is known."""
        architecture = self.architecture
        if architecture.sensors and architecture.is_deaf.all() and not architecture.states:
            return (
                "each sensor sees a disturbance directly, and a static gain would pass that white "
                "noise on to the actuators (a filter on the disturbance, a lag in the sensor or a "
                "controller of order 1 avoids that)"
            )
        plants = self._plants
        if self._criterion.local and self._sets.setting.hardware.failures:
            plants = [replace(plant, QI=None) for plant in self._remaining()] + plants
        else:
            plants = plants + self._remaining()
        return next(filter(None, map(obstacle, plants)), "")

    def outcomes(self) -> list[Outcome]:
        """Return what the controller achieves at each operating point."""
        if self.cost == np.inf:
            return [Outcome(np.inf, plant, intact=np.inf) for plant in self._plants]
        controller, found = self.architecture.controller(self.K, self.pairing), []
        loops = [ClosedLoop(case, self.K) for case in self._cases(self.pairing)]
        remaining, points = self._remaining(), len(self._plants)
        for point, plant in enumerate(self._plants):
            costs = [loop.cost for loop in loops[point::points]]
            worst = int(np.argmax(costs))
            others = [plant, *remaining[point::points]]
            outcome = Outcome(
                costs[worst],
                plant,
                controller=controller,
                lqg_value=self._lqg_value(others[worst], loops[point]),
                intact=costs[0],
                lost=[(), *self._losses][worst],
            )
            found.append(outcome)
        return found

    def estimates(self, items: Ints) -> Floats | None:
        """Estimate the cost with each of some more items, at inherited gains. None if unstable."""
        hardware, ours = self._sets.setting.hardware, self.architecture
        K = ours.idle()
        if self._parent is not None:
            K = ours.inherited(self._parent.architecture, self._parent.K, K, newcomers=False)
        channels, owners = [], []
        for side, numbers, own in zip(
            hardware.sides, hardware.items, hardware.channels(self.members), strict=True
        ):
            places = np.flatnonzero(numbers[items] >= 0)
            new = numbers[items[places]]
            channels.append(np.r_[own, side.items.of(new)])
            owners.append(np.r_[np.full(len(own), -1), np.repeat(places, side.items.widths[new])])
        plants = [plant.select(*channels) for plant in self._sets.setting.plants]
        wide = Architecture(plants, 0, *(range(len(x)) for x in owners), None)
        rows, columns = np.meshgrid(*owners, indexing="ij")
        mask = (rows == columns) & (rows >= 0)
        if not (self._criterion.local and hardware.collocated):
            mask |= (rows >= 0) != (columns >= 0)
        mask &= ~wide.is_deaf
        K = np.pad(K, [(0, len(x) - k) for x, k in zip(owners, K.shape, strict=True)])
        found = np.zeros(len(items))
        for plant in wide.enlarged:
            self._sets.spend(evaluation_work(plant.states) * (2 + mask.sum() / plant.states))
            loop, savings = ClosedLoop(plant, K), np.zeros(len(items))
            if not (0 < loop.cost < np.inf and mask.any()):
                return None
            np.fmax.at(savings, np.maximum(rows, columns)[mask], loop.savings(mask))
            found = np.maximum(found, loop.cost / (1 + savings / loop.cost))
        return found

    def _first(self, cutoff: float) -> None:
        """Tune from the parent's controller, and try the other pairings if they are few."""
        ours, parent = self.architecture, self._parent
        pairing = (
            None if parent is None else ours.inherited_pairing(parent.architecture, parent.pairing)
        )
        self.pairing = ours.first_pairing() if pairing is None else pairing
        starts = [self._fresh(self.pairing)]
        if parent is not None:
            cold = starts[0]
            inherit = (
                ours.inherited(parent.architecture, parent.K, cold, newcomers=x)
                for x in (True, False)
            )
            starts = [*starts, *inherit] if not ours.order else list(inherit)
        self._attempt(self.pairing, starts, cutoff)
        self._other_pairings(_FEW_PAIRINGS, np.inf, cutoff, climb=False)

    def _other_pairings(self, most: int, work: float, cutoff: float, climb: bool = True) -> None:
        """Try the neighbours of the best pairings: `most` in all, and more while they help."""
        limit = self._work + work
        while self._work < limit and self._sets.spend(0):
            ranked = sorted(self._tried, key=self._tried.__getitem__)
            bases = ranked if len(ranked) < most else ranked[:climb]
            near = (x for base in bases for x in self.architecture.pairings_near(base))
            if (pairing := next((x for x in near if x not in self._tried), None)) is None:
                return
            fresh = self._fresh(pairing)
            starts = [fresh] if self.architecture.order else [fresh, self.K]
            self._attempt(pairing, starts, min(cutoff, self.cost))

    def _restart(self, effort: Effort, cutoff: float) -> None:
        """Tune from new starts, for as long as the set is good enough for an effort."""
        best = self._sets.best
        while self._starts < effort.starts and self._work < effort.work and self._sets.spend(0):
            if best is not None and self._estimate > effort.ratio * best.cost:
                return
            if self._estimate == np.inf and self.obstacle:
                return
            pairing = self.pairing
            if self._estimate == np.inf:
                pairing = list(self._tried)[self._starts % len(self._tried)]
            self._attempt(
                pairing,
                [self._fresh(pairing, is_restart=True)],
                min(cutoff, self.cost) if not self.architecture.order else np.inf,
            )

    def _fresh(self, pairing: Pairing, is_restart: bool = False) -> Floats:
        """Return a start that owes nothing to other sets."""
        ours = self.architecture
        if not ours.order:
            if not is_restart:
                return ours.idle()
            return self.K * self._rng.normal(size=self.K.shape) * self._rng.lognormal(0.5, 1)
        K = ours.at_random(self._rng)
        if ours.partners is None or len(set(ours.actuators)) == len(set(ours.sensors)) == 1:  # noqa: SIM102
            if (lqg := next(self._lqg_starts, None)) is not None:
                return ours.truncated(lqg, K)
        return K

    @cached_property
    def _lqg_starts(self) -> Iterator[Controller]:
        """The LQG controller of the middle operating point, once."""
        plant = self._plants[0]
        self._sets.spend(4 * evaluation_work(2 * len(plant.A)))
        lqg = controller_of(LoopCost().solve(plant, np.inf, self._sets.budget.interrupt))
        return iter([] if lqg is None else [lqg])

    def _attempt(
        self,
        pairing: Pairing,
        starts: Sequence[Floats],
        cutoff: float,
        tolerance: float = _SEARCH_TOLERANCE,
    ) -> None:
        """Tune from the best of some starts, and keep the result if it is the best so far."""
        ours, margin, before = self.architecture, self._criterion.margin, self._sets.budget.work
        mask, penalty = ours.mask(pairing), None
        if margin is not None and mask.any():
            paths = [plant.control_path for plant in ours.enlarged]
            sizes = len(ours.actuators), len(ours.sensors)
            penalty = MarginPenalty(paths, *sizes, margin, discrete=ours.plant.discrete)
        starts = [np.where(mask, K, ours.idle()) for K in starts]
        tuner = Tuner(self._cases(pairing), mask, self._sets.spend, penalty)
        found = tuner.tune(starts, tolerance, cutoff)
        self._starts += pairing in self._tried or not self._tried
        self._work += self._sets.budget.work - before
        self._tried[pairing] = min(found.cost, self._tried.get(pairing, np.inf))
        if not found.is_settled:
            if found.cost < self._estimate:
                self._given_up = cutoff, found, pairing
                if self.cost == np.inf:
                    self.K, self.pairing = found.K, pairing
        elif self._estimate == found.cost == np.inf:
            self.K = found.K
        elif found.cost < self.cost and self._is_safe(ours.controller(found.K, pairing)):
            self.K, self.cost, self.pairing = found.K, found.cost, pairing

    def _is_safe(self, controller: Controller) -> bool:
        """Check the margin as it will be reported."""
        return all(self._criterion.keeps_margin(controller, plant) for plant in self._plants)

    @property
    def _estimate(self) -> float:
        """The least cost that was met, whether or not its descent was finished."""
        return min(self.cost, np.inf if self._given_up is None else self._given_up[1].cost)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @cached_property
    def _losses(self) -> list[Members]:
        hardware = self._sets.setting.hardware
        weights = weights_of(self.members, len(hardware.items[0]))
        sizes = range(1, hardware.failures + 1)
        return [members_of(weights - left) for k in sizes for left in losses(weights, k)]

    def _cases(self, pairing: Pairing) -> list[GeneralizedPlant]:
        """Return the enlarged plant of each point, and then the same after each loss."""
        ours, cases = self.architecture, list(self.architecture.enlarged)
        for lost in self._losses:
            gone = {x for x in ours.actuators + ours.sensors if x[2] < lost.count(x[1])}
            cases += [ours.after_loss(plant, gone, pairing) for plant in ours.enlarged]
        return cases

    def _remaining(self) -> list[Plant]:
        """Return the plant of each point after each loss."""
        setting, weights = self._sets.setting, np.bincount(self.members)
        rests = (members_of(weights - weights_of(lost, len(weights))) for lost in self._losses)
        return [setting.plant_of(plant, rest) for rest in rests for plant in setting.plants]

    def _lqg_value(self, plant: Plant, loop: ClosedLoop) -> float:
        """Return LQG's cost. Sensors without noise get a faint one, for the filter's sake."""
        interrupt = self._sets.budget.interrupt
        if plant.RN.all():
            return LoopCost().solve(plant, np.inf, interrupt).value
        closed = np.diag(
            plant.measurements()[0]
            @ (loop.back @ loop.X @ loop.back.T)[: len(plant.A), : len(plant.A)]
            @ plant.measurements()[0].T
        )
        speed = 1 if plant.discrete else np.median(np.abs(loop.poles))
        for share in _FAINT_NOISES:
            noise = np.where(
                plant.RN > 0, plant.RN, share * np.where(closed > 0, closed, 1) / speed
            )
            found = LoopCost().solve(replace(plant, RN=noise), np.inf, interrupt)
            if found.value < np.inf:
                return found.value
        return np.inf


def _devices(hardware: Hardware, members: Members, side: int) -> list[Hashable]:
    """Name the device of each channel by its side, its item, its copy and any own signal."""
    equipment, names = hardware.sides[side], list[Hashable]()
    numbers = hardware.items[side]
    for place, item in sorted(enumerate(members), key=lambda pair: numbers[pair[1]]):
        if (number := numbers[item]) >= 0:
            is_own = number < equipment.own_items
            channels = range(*equipment.items.starts[number : number + 2])
            copy = members[:place].count(item)
            names += [(side, item, copy, channel if is_own else -1) for channel in channels]
    return names


def _partners(hardware: Hardware, actuators: list, sensors: list) -> dict[Hashable, Hashable]:
    """Return the sensor of each actuator that collocation gives one."""
    if not hardware.collocated:
        return {}
    partners = {x: (1, *x[1:]) for x in actuators if x[3] < 0}
    own = [[x for x in side if x[3] >= 0] for side in (actuators, sensors)]
    return partners | dict(zip(*own, strict=True) if len(own[0]) == len(own[1]) else ())
