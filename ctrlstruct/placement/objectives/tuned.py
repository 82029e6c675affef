"""The cost of a tuned controller: a static gain, a few states, local loops or PI.

One controller serves all operating points and all losses. Its cost has local minima, so each set
starts from the gains of its nearest neighbour, and the good sets get further starts. LQG bounds
the cost from below, or state feedback does if the controller has a direct term.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from ctrlstruct.algorithms.linalg.margin_penalty import MarginPenalty
from ctrlstruct.algorithms.linalg.static_gain import ClosedLoop, Tuned, Tuner, evaluation_work
from ctrlstruct.algorithms.linalg.systems import eigenvalues, is_stable
from ctrlstruct.algorithms.subsets.objective import (
    Cache,
    Cut,
    Evaluation,
    Members,
    Objective,
    members_of,
    weights_of,
)
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.hardware import Counts, Hardware
from ctrlstruct.placement.objectives.architecture import (
    Architecture,
    Pairing,
    enlarged,
    passes_white_noise,
)
from ctrlstruct.placement.objectives.base import Outcome, Setting
from ctrlstruct.placement.objectives.integral import nondecaying_fixed_mode, obstacle
from ctrlstruct.placement.objectives.lqg import (
    LQGCost,
    StateFeedbackCost,
    controller_of,
    losses_up_to,
)
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.budget import BudgetSpentError
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_TUNED_GAINS
from ctrlstruct.support.side import Side


class Effort(NamedTuple):
    """A set within `ratio` of the best gets so many further `starts`, if its `work` allows."""

    ratio: float
    starts: int
    work: float  # nominal seconds
    gap: float = 2e-3  # none if the bound shows that they could save at most this share


# Further starts seldom lower the cost of a static gain, but often halve that of a dynamic one.
# The last effort is for the chosen set.
_STATIC = Effort(1.1, 2, 0.15, gap=0.25), Effort(np.inf, 16, 1)
_DYNAMIC = Effort(np.inf, 1, np.inf), Effort(2, 6, 2), Effort(np.inf, 20, 5)
_UNSOLVED = Effort(np.inf, 4, 3)  # for a set that has no controller yet
_PAIRINGS, _FINAL_PAIRINGS = 6, 24  # all those of three loops, and of four
_MOST_RULED_OUT = 256  # pairings, which are all those of four loops
_PAIRING_WORK, _FIXED_MODE_WORK = 10.0, 3e-3  # nominal seconds
_ADVICE_WORK = 3.0  # after a search has failed, to name counts or a budget that work
_TOLERANCE, _FINAL_TOLERANCE = 2e-5, 1e-8  # relative, of the cost
_WARM_EVALUATIONS, _COLD_EVALUATIONS = 10, 150  # of cost and gradient, in a typical descent
_ESTIMATED_SHARE = 0.4  # of the usual work is enough for a search with accurate estimates
_FIRST_SETS = 5  # after so many, the mean work of the sets so far predicts that of the others
_PARENTS = 50  # the latest sets, among which a neighbour is sought
_CHUNK = 200  # items that are estimated at once; their plant grows with the square
_MOST_ESTIMATE_WORK = 5e8  # the entries that are estimated in a chunk, times the cube of the order
_FIRST_DESIGN_SECONDS = 2  # are allowed whatever the time limit
_REDUCED_AIM = 1.06  # times the margin, since that of the full model is judged on the safe side
_DEAF_NOTE = "A sensor that sees a disturbance directly gets no proportional gain."
_FAINT_NOISES = 1e-7, 1e-4  # of a reading's variance, for LQG beside a noise-free controller


@dataclass(frozen=True, eq=False)
class TunedCost(LQGCost):
    """The worst cost of one controller with `order` states, or with so many in each local loop."""

    order: int = 0
    local: bool = False
    start: Controller | None = None

    can_prove = False

    def label(self, side: Side) -> str:
        """Return the words for the value."""
        return "cost"

    def check(self, hardware: Hardware, plant: Plant, counts: Counts) -> None:
        """Refuse more gains than can be tuned, too."""
        super().check(hardware, plant, counts)
        m, p = (len(side.own) + (k or 0) for side, k in zip(hardware.sides, counts, strict=True))
        loops, m, p = (m, 1, 1) if self.local else (1, m, p)
        gains = loops * (self.order * (self.order + m + p) if self.order else m * p)
        if gains > MAX_TUNED_GAINS:
            many = f"There are {gains:,} gains to tune, and the limit is {MAX_TUNED_GAINS:,}."
            advice = " Use fewer devices, or a lower ", Option("controller_order"), ", or LQG."
            raise ModelError(Text(many, *advice))

    def objective(self, setting: Setting) -> Objective:
        """Return the cost as a function of the set."""
        steps = [plant.dt for plant in setting.plants]
        if (self.order or self.integrals) and not np.allclose(steps, steps[0], 1e-9, 0):
            raise ModelError(
                "A tuned controller with states or integrals runs at one sampling time, but the "
                "operating points differ in theirs."
            )
        if not (self.order or setting.plants[0].discrete):
            quiet = [replace(plant, RN=0 * plant.RN) for plant in setting.plants]
            setting = replace(setting, plants=quiet)
        # A local loop that is lost takes its integral with it, which a central one would not.
        integrals = None if self.local and setting.hardware.failures else self.integrals
        bound = LQGCost(integrals) if self.order else StateFeedbackCost(integrals)
        return TunedSets(self, self.weighted(setting), bound.objective(setting))

    def outcomes(self, setting: Setting, objective: Objective, members: Members) -> list[Outcome]:
        """Give a set its last starts, and return what its controller does at each point."""
        return cast(TunedSets, objective).tuning(members).outcomes

    def accepts(self, setting: Setting, objective: Objective, members: Members) -> bool:
        """Accept every set, since tuning keeps the margin."""
        return True

    def trouble(self, setting: Setting, objective: Objective) -> tuple[str, bool]:
        """Say why no set had a controller, and whether that is certain of all that were tried.

        Any further search only serves the advice in the error, so its work is limited.
        """
        sets = cast(TunedSets, objective)
        sets.work_limit = min(sets.work_limit, sets.budget.work + _ADVICE_WORK)
        # One of each kind will do, and the kinds differ before any remark in brackets.
        obstacles = {x.obstacle.partition("(")[0]: x.obstacle for x in sets.tunings.values()}
        if obstacles and all(obstacles):
            return ", or ".join(obstacles.values()), True
        kind = "PI controller" if self.integrals else "static gain"
        kind = f"controller of order {self.order}" if self.order else kind
        kind = f"local {kind}" if self.local else kind
        aim = "stable" if self.margin is None else "stable and keeps the phase margin"
        return f"tuning reached no {kind} with which the loop is {aim}", False

    def resumed(self, controller: Controller | None) -> "TunedCost":
        """Return the objective that only adjusts a known controller."""
        return replace(self, start=controller)


class TunedSets(Objective):
    """Tunes each set that the search asks for. The `guide` is a lower bound."""

    is_sequential = True
    guide: Objective

    def __init__(self, criterion: TunedCost, setting: Setting, guide: Objective) -> None:
        self.guide = guide
        self.is_continuous = guide.is_continuous
        self.criterion = criterion
        self.setting = setting
        self.budget = setting.cache.budget
        self.tunings: dict[Members, SetTuning] = {}
        self.best: SetTuning | None = None
        self.work_limit = np.inf  # of the budget, past which no new set is tuned
        self._spent = 0.0
        self._time_limit = self.budget.time_limit  # the last starts run outside the budget's limits
        plant, hardware = setting.plants[0], setting.hardware
        # Sampled readings that hold the disturbance itself tell more than the state does.
        self._is_bounded = bool(criterion.order) or not plant.discrete or plant.Dyw is None
        self.may_be_fixed = criterion.local and not all(
            is_stable(eigenvalues(x.A), discrete=x.discrete) for x in setting.plants
        )
        self._is_static = not (criterion.order or criterion.integrals)
        self.effort = _ESTIMATED_SHARE if self._is_static else 1
        cases = len(setting.plants) * (1 + setting.size) ** hardware.failures
        is_warm = self._is_static and criterion.margin is None
        evaluations = cases * (_WARM_EVALUATIONS if is_warm else _COLD_EVALUATIONS)
        self.work = guide.work + evaluations * evaluation_work(len(plant.A))

    def evaluate(self, weights: Floats, cutoff: float, cache: Cache) -> Evaluation:
        """Tune a set, unless its bound is above the cutoff."""
        ideal = self.guide.evaluate(weights, cutoff, cache)
        if (weights % 1).any():
            return ideal
        bound = ideal.lower_bound if self._is_bounded else 0
        if bound > cutoff:
            return Evaluation(np.inf, bound)
        if (members := members_of(weights)) not in self.tunings:
            self.budget.check()
            self.budget.solves += 1
            if self.budget.work > self.work_limit:
                raise BudgetSpentError
        tuning = self.tuning(members)
        tuning.bound = bound
        is_suspect = ideal.value == np.inf or tuning.architecture.is_deaf.all()
        if not (is_suspect and tuning.obstacle):
            tuning.search(cutoff)
        if len(self.tunings) > _FIRST_SETS:
            self.work = self.guide.work + self._spent / len(self.tunings)
        if tuning.cost < (np.inf if self.best is None else self.best.cost):
            self.best = tuning
        return Evaluation(tuning.cost, min(bound, tuning.cost))

    def is_infeasible(self, weights: Floats, cache: Cache) -> bool:
        """Tell whether a set certainly has no controller."""
        tuning = self.tuning(members_of(weights))
        return tuning.cost == np.inf and bool(tuning.obstacle)

    def cuts(self, weights: Floats, cache: Cache) -> list[Cut]:
        """Return the cuts of the bound."""
        return self.guide.cuts(weights, cache) if self._is_bounded else []

    def estimates(self, weights: Floats, items: Ints, cache: Cache, fine: bool) -> Floats | None:
        """Estimate a static gain by its best new entry, and any other by its bound."""
        if (weights % 1).any() or (self.criterion.order and not self.criterion.integrals):
            return self.guide.estimates(weights, items, cache, fine)
        if fine:
            return None
        if not self._is_static:
            sets = (weights + weights_of((item,), len(weights)) for item in items.tolist())
            return np.fmin([self.guide.evaluate(x, np.inf, cache).value for x in sets], 1e300)
        tuning = SetTuning(self, members_of(weights))
        chunks = np.array_split(items, len(items) // _CHUNK + 1)
        found = np.concatenate([tuning.estimates(chunk) for chunk in chunks])
        return found if np.isfinite(found).all() else None

    def tuning(self, members: Members) -> "SetTuning":
        """Return what is known of a set."""
        if members not in self.tunings:
            self.tunings[members] = SetTuning(self, members)
        return self.tunings[members]

    def parent(self, members: Members) -> "SetTuning | None":
        """Return the cheapest of the recent sets that share most members with this one."""
        known = [*list(self.tunings.values())[-_PARENTS:], self.best]
        solved = (x for x in known if x is not None and x.cost < np.inf)
        return min(solved, key=lambda x: (len({*members} - {*x.members}), x.cost), default=None)

    def spend(self, work: float) -> bool:
        """Count work, let Ctrl-C through, and tell whether there is time to go on."""
        self.budget.work += work
        self._spent += work
        self.budget.interrupt()
        least = _FIRST_DESIGN_SECONDS if self.best is None else 0
        return self._time_limit is None or self.budget.elapsed < max(self._time_limit, least)


class SetTuning:
    """The search for the controller of one set, over starts and pairings."""

    def __init__(self, sets: TunedSets, members: Members) -> None:
        self.members = members
        self._sets = sets
        self._criterion = sets.criterion
        setting, order, local = sets.setting, sets.criterion.order, sets.criterion.local
        self._plants = [setting.plant_of(plant, members) for plant in setting.plants]
        self.architecture = Architecture(self._plants, order, local, setting.hardware, members)
        weights = weights_of(members, len(setting.hardware.items[0]))
        remainders = losses_up_to(weights, setting.hardware.failures)
        self._remainders = list(map(members_of, remainders))
        self._losses = [members_of(weights - left) for left in remainders]  # the first is empty
        self._parent = sets.parent(members)
        self.best = Tuned(self.architecture.idle(), np.inf)
        self.pairing: Pairing = ()
        self.bound = 0.0
        self._cutoff = np.inf  # above which the best descent was given up, if it was
        self._tried: dict[Pairing, float] = {}
        self._fixed: dict[Pairing, str] = {}
        self._restarts = 0
        self._rng = np.random.default_rng(0)
        self._efforts = _DYNAMIC if order else _STATIC

    @property
    def cost(self) -> float:
        """The least cost at which a descent has ended."""
        return self.best.cost if self.best.is_settled else np.inf

    def search(self, cutoff: float) -> None:
        """Tune for as long as the set deserves."""
        if not self._tried:
            parent = self._parent
            known = (parent.architecture, parent.pairing) if parent else ()
            self.pairing = self.architecture.first_pairing(*known)
            self._attempt(self.pairing, self._inherited(), cutoff)
            self._try_pairings(_PAIRINGS, cutoff, climb=False)
        elif not self.best.is_settled and self._cutoff < cutoff:
            K, self.best = self.best.K, self.best._replace(cost=np.inf, is_settled=True)
            self._attempt(self.pairing, [K], cutoff)
        while self.best.cost == np.inf and not self.obstacle and self._restart(_UNSOLVED):
            pass
        for effort in self._efforts[:-1]:
            while self._restart(effort):
                pass

    @cached_property
    def outcomes(self) -> list[Outcome]:
        """What the controller achieves at each operating point, after thorough tuning."""
        if self._criterion.start is not None:
            K, pairing = self.architecture.gain(self._criterion.start)
            self._attempt(pairing, [K], np.inf)
        if self._criterion.start is None or self.cost == np.inf:
            self.search(np.inf)
            self._try_pairings(_FINAL_PAIRINGS, np.inf, climb=True)
            while self._restart(self._efforts[-1]):
                pass
        if self.cost == np.inf:
            return [Outcome(np.inf, plant, intact=np.inf) for plant in self._plants]
        self._attempt(self.pairing, [self.best.K], np.inf, _FINAL_TOLERANCE)
        controller, found = self.architecture.controller(self.best.K, self.pairing), []
        cases = [self.architecture.after_loss(lost, self.pairing) for lost in self._losses]
        for point, plant in enumerate(self._plants):
            loops = [ClosedLoop(case[point], self.best.K) for case in cases]
            worst = int(np.argmax([loop.cost for loop in loops]))
            lqg_value = self._lqg_value(point, loops[0])
            if controller.is_noise_free:  # without its faint noise, LQG is never the worse
                lqg_value = min(lqg_value, loops[worst].cost)
            outcome = Outcome(
                loops[worst].cost,
                plant,
                controller=controller,
                lqg_value=lqg_value,
                notes=(_DEAF_NOTE,) if self.architecture.is_deaf.any() else (),
                intact=loops[0].cost,
                lost=self._losses[worst],
            )
            found.append(outcome)
        return found

    @cached_property
    def obstacle(self) -> str:
        """Why no controller can work with this set, or "" if none is known."""
        ours, setting = self.architecture, self._sets.setting
        if all(ours.shape) and ours.is_deaf.all() and not ours.states:
            return (
                "each sensor sees a disturbance directly, and a static gain would pass that white "
                "noise on (a filter on the disturbance, a lag in the sensor or a controller of "
                "order 1 avoids that)"
            )
        rests = self._remainders[1:]
        plants = [setting.plant_of(plant, rest) for rest in rests for plant in setting.plants]
        if self._criterion.local:
            plants = [replace(plant, QI=None) for plant in plants]
        if cause := next(filter(None, map(obstacle, self._plants + plants)), ""):
            return cause
        pairings = list(islice(ours.all_pairings(), _MOST_RULED_OUT + 1))
        if 0 < len(pairings) <= _MOST_RULED_OUT and all(map(self._fixed_mode, pairings)):
            which = "local loops leave" if len(pairings) == 1 else "every pairing leaves"
            mode = self._fixed_mode(pairings[0])
            return f"{which} a fixed mode that does not decay (such as {mode})"
        return ""

    def _fixed_mode(self, pairing: Pairing) -> str:
        """Name a mode that rules out a pairing, if any. A reduced model's pattern proves none."""
        states = self._sets.setting.states
        if states is not None and self._sets.may_be_fixed and pairing not in self._fixed:
            links = self.architecture.hears(pairing)
            modes = (nondecaying_fixed_mode(plant, links, states) for plant in self._plants)
            self._fixed[pairing] = next(filter(None, modes), "")
        return self._fixed.get(pairing, "")

    def estimates(self, items: Ints) -> Floats:
        """Estimate the cost with each of some more items, at inherited gains; inf if unknown."""
        hardware, channels, owners = self._sets.setting.hardware, [], []
        ours = hardware.channels(self.members)
        for side, numbers, own in zip(hardware.sides, hardware.items, ours, strict=True):
            places = np.flatnonzero(numbers[items] >= 0)
            new = numbers[items[places]]
            channels.append(np.r_[own, side.items.of(new)])
            owners.append(np.r_[np.full(len(own), -1), np.repeat(places, side.items.widths[new])])
        wide = (
            plant.select(*channels).without_unseen(by_sensors_too=True)
            for plant in self._sets.setting.plants
        )
        plants = [enlarged(plant, 0) for plant in wide]
        rows, columns = np.meshgrid(*owners, indexing="ij")
        mask = (rows == columns) & (rows >= 0)
        if not (self._criterion.local and hardware.collocated):
            mask |= (rows >= 0) != (columns >= 0)
        mask &= ~passes_white_noise(plants)
        K = np.zeros(mask.shape)
        K[: len(ours[0]), : len(ours[1])] = self._inherited()[0]
        found, n = np.zeros(len(items)), plants[0].states
        most = min(max(int(_MOST_ESTIMATE_WORK / n**3), 20), int(mask.sum()))
        for loop in (ClosedLoop(plant, K) for plant in plants):
            self._sets.spend(evaluation_work(n) * (2 + most / 15) + 1e-4 * most)
            if not (most and loop.cost < np.inf):
                return np.full(len(items), np.inf)
            savings = np.zeros(len(items))
            np.fmax.at(savings, np.maximum(rows, columns)[mask], loop.savings(mask, most))
            found = np.maximum(found, loop.cost - savings)
        return found

    def _inherited(self) -> list[Floats]:
        """Return the starts that the parent gives, or else a fresh one."""
        ours, parent = self.architecture, self._parent
        if parent is None:
            return [self._fresh(self.pairing)]
        otherwise = ours.at_random(self._rng)
        return ours.inherited(parent.architecture, parent.best.K, otherwise)

    def _fresh(self, pairing: Pairing) -> Floats:
        """Return a start that owes nothing to other sets: a random one, or in turn one from LQG."""
        ours, turn = self.architecture, self._restarts - (self._parent is not None)
        K = ours.at_random(self._rng)
        if not (ours.order and all(ours.shape)) or max(turn, 0) % 2:
            return K
        plant = self._plants[turn // 2 % len(self._plants)]
        if turn > 0:  # other weights, mostly those of a bolder controller
            R, RN = self._rng.lognormal(-2, 3, 2)
            plant = replace(plant, R=R * plant.R, RN=RN * plant.RN)
        self._sets.spend(4 * evaluation_work(2 * len(plant.A)))
        lqg = controller_of(LQGCost().solve(plant, np.inf, self._sets.budget.interrupt))
        return K if lqg is None else ours.truncated(lqg, plant, pairing, K)

    def _try_pairings(self, most: int, cutoff: float, *, climb: bool) -> None:
        """Try the neighbours of the best pairings: `most` in all, or to `climb` while they help."""
        limit = self._sets.budget.work + _PAIRING_WORK
        while self._sets.budget.work < limit and self._sets.spend(0):
            ranked = sorted(self._tried, key=self._tried.__getitem__)
            skipped = min(sum(map(bool, map(self._fixed_mode, ranked))), _MOST_RULED_OUT)
            bases = ranked if len(ranked) - skipped < most else ranked[:climb]
            near = (x for base in bases for x in self.architecture.pairings_near(base))
            if (pairing := next((x for x in near if x not in self._tried), None)) is None:
                return
            self._attempt(pairing, [self._fresh(pairing), self.best.K], min(cutoff, self.cost))

    def _restart(self, effort: Effort) -> bool:
        """Tune from one more start, if the set is good enough for an effort. Tell whether it is."""
        best, ours = self._sets.best, self.architecture
        evaluations = _COLD_EVALUATIONS * len(self._plants) * len(self._remainders)
        affordable = effort.work / (evaluations * evaluation_work(ours.enlarged[0].states))
        least = self.cost if best is None else min(self.cost, best.cost)
        is_good = self.best.cost <= effort.ratio * least and self.bound < least * (1 - effort.gap)
        if not (is_good and self._restarts + 1 <= min(effort.starts, affordable)):
            return False
        if not self._sets.spend(0) or (self.best.cost == np.inf and self.obstacle):
            return False
        self._restarts += 1
        pairings = [x for x in self._tried if not self._fixed_mode(x)]
        pairings = pairings if pairings and self.best.cost == np.inf else [self.pairing]
        pairing, K = pairings[self._restarts % len(pairings)], self.best.K
        K = K * self._rng.normal(size=K.shape) * self._rng.lognormal(0.5)
        self._attempt(pairing, [self._fresh(pairing) if ours.order else K], np.inf)
        return True

    def _attempt(
        self, pairing: Pairing, starts: list[Floats], cutoff: float, tolerance: float = _TOLERANCE
    ) -> None:
        """Tune from the best of some starts, and keep the result if it is the best so far."""
        if self._fixed_mode(pairing):
            self._sets.spend(_FIXED_MODE_WORK)
            self._tried[pairing] = np.inf
            return
        ours, margin = self.architecture, self._criterion.margin
        mask, penalty = ours.mask(pairing), None
        if margin is not None and mask.any():
            if self._sets.setting.states is None:
                margin = min(margin * _REDUCED_AIM, 1 + margin / 2)
            paths = [plant.control_path for plant in ours.enlarged]
            penalty = MarginPenalty(paths, *ours.shape, margin, discrete=ours.plant.discrete)
        cases = [case for lost in self._losses for case in ours.after_loss(lost, pairing)]
        tuner = Tuner(cases, mask, self._sets.spend, penalty)
        found = tuner.tune([np.where(mask, K, ours.idle()) for K in starts], tolerance, cutoff)
        self._tried[pairing] = min(found.cost, self._tried.get(pairing, np.inf))
        if found.cost > self.best.cost or (self.cost < np.inf and not found.is_settled):
            return
        if penalty and found.is_settled and found.cost < np.inf:  # check it as it will be reported
            controller = ours.controller(found.K, pairing)
            if not all(self._criterion.keeps_margin(controller, x) for x in self._plants):
                return
        self.best, self.pairing, self._cutoff = found, pairing, cutoff

    def _lqg_value(self, point: int, loop: ClosedLoop) -> float:
        """Return LQG's cost after its worst loss. A sensor without noise gets a faint one."""
        setting, interrupt = self._sets.setting, self._sets.budget.interrupt
        whole, rows = setting.plants[point], setting.hardware.channels(self.members)[1]
        variances = np.ones(len(whole.RN))
        variances[rows] = (loop.Cy @ loop.X * loop.Cy).sum(axis=1)[: len(rows)]
        variances[variances <= 0] = 1
        speed = 1 if whole.discrete else np.median(np.abs(loop.poles))
        for share in _FAINT_NOISES:
            noisy = replace(whole, RN=np.where(whole.RN, whole.RN, share * variances / speed))
            plants = (setting.plant_of(noisy, left) for left in self._remainders)
            if (value := max(LQGCost().solve(x, np.inf, interrupt).value for x in plants)) < np.inf:
                break
        return value
