"""Search a large sparse plant through small ones, and check the answer on the large one."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import count, islice, takewhile
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction.open_loop import TOO_MANY
from ctrlstruct.algorithms.linalg.reduction.projection import Projection
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.minimize import Result
from ctrlstruct.algorithms.subsets.objective import Cache, Members, weights_of
from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.placement.controller import Controller
from ctrlstruct.placement.objectives.base import Outcome
from ctrlstruct.placement.objectives.channels import solve_work
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.reduction.check import check_design
from ctrlstruct.placement.reduction.plant import Reduction
from ctrlstruct.placement.reduction.swaps import swap_values, swapped
from ctrlstruct.placement.reduction.wiring import controller_of
from ctrlstruct.placement.search import DenseSearch
from ctrlstruct.placement.specification import Specification
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.limits import MAX_REDUCED_ORDER, MAX_REDUCTION_ERROR, MAX_RICCATI_STATES

_LEAST_STATES = 600  # for a reduction to pay; a dense solve then takes a second
_SPARSE_ROW = 50  # nonzeros, on average
# With half as many states more in each model, a change is a third of an error that falls as
# 1 / order. The last change but one counts too, in case two models agree by chance.
_CHANGE_TO_ERROR = 3
_EARLIER_CHANGE_TO_ERROR = 0.1
_LEAST_ERROR = 1e-6  # about that of the check on the full model
_MOST_CHECKS = 3  # of one set on the full model, each for a richer design


class _Tuning(NamedTuple):
    """How a kind of plant is searched: first on a rough model, and then on a finer one."""

    target: float  # the relative error of a value at which the models stop growing
    rough_effort: float  # as a share of the work of a dense search
    fine_effort: float
    many_items: float  # among so many a descent takes twice the work, and gets it
    scans: int  # of all swaps, for as long as they find a better set
    scan_work: float = 1.2  # nominal seconds for each,
    scan_gain: float = 1e-3  # the least that counts, above the error of a swap's value
    scanned: int = 12  # of up to so many members,
    vital: float = 30  # whose loss multiplies the value by this, which spoils rough estimates,
    scan_solve_work: float = 0.03  # and only if a solve takes less than this
    least_order: int = 30  # a solve takes 1 ms
    rough_order: int = 110  # 10 ms
    fine_order: int = 260  # 100 ms
    rough_error: float = 2e-2
    fine_error: float = 5e-3
    time_share: float = 0.5  # of the time that is left, for each search


_MESH = _Tuning(target=5e-5, rough_effort=1, fine_effort=0.3, many_items=50_000, scans=4)
_STRUCTURE = _Tuning(
    target=2e-3, rough_effort=0.04, fine_effort=0.02, many_items=10_000, scans=0, fine_order=150
)


def search_for(
    spec: Specification, cache: Cache, size: int
) -> "DenseSearch | ReducedSearch | EitherSearch":
    """Return the search for a question whose designs have about `size` devices on a side."""
    if spec.first.explicit is None:
        return ReducedSearch(spec, cache.budget, size)
    A, search = spec.first.plant.A, EitherSearch(spec, cache, size)
    is_mesh = A.shape[0] >= _LEAST_STATES and (A != 0).sum() <= _SPARSE_ROW * A.shape[0]
    can_reduce = spec.objective.can_reduce and not spec.needs_full_rank
    return search if is_mesh and can_reduce else search.full


class ReducedSearch:
    """The search on projections of the plants. Nothing that it finds is proved."""

    def __init__(self, spec: Specification, budget: Budget, size: int) -> None:
        self.spec, self._budget, self._size = spec, budget, size
        budget.searches += 1  # for the progress bar: a second search may follow the first
        is_large = spec.first.explicit is None
        self._most_order = MAX_REDUCED_ORDER if is_large else spec.first.plant.A.shape[0] // 2
        self._checked: dict[Members, list[Outcome]] = {}
        self._recent: dict[tuple[Members, Projection], list[Outcome]] = {}
        self._plants: dict[int, list[Plant]] = {}
        with _explained(spec):
            self._reductions = [Reduction(x.plant, budget.interrupt) for x in spec.points.values()]
            self.tuning = _STRUCTURE if any(x.is_structure for x in self._reductions) else _MESH
            self._level = int(_order(self._projections(0)) < self.tuning.least_order)
            self.dense = self._search_on(self._level)

    def best(self, sets: FeasibleSets, starts: Sequence[Members] = (), effort: float = 1) -> Result:
        """Search a model that is roughly right, and then go on in one that is nearly right."""
        tuning = self.tuning
        with _explained(self.spec):
            found = self._search(self._level, sets, starts, 0)
            if found.members is None or not effort or self._budget.is_late:
                return found
            self._level = self._enough(found.members, tuning.rough_error, tuning.rough_order)
            rough_effort = effort * tuning.rough_effort * (1 + sets.items / tuning.many_items)
            # A loop has more local optima, and a costly objective would get to try only one set.
            if self.spec.sides[1:] or self.dense.objective.work >= tuning.scan_solve_work:
                rough_effort = max(rough_effort, effort)
            if (rough := self._search(self._level, sets, starts, rough_effort)).members is None:
                return found
            level = self._enough(rough.members, tuning.fine_error, tuning.fine_order)
            if level == self._level or self._budget.is_late:
                return self._polished(level, sets, rough, effort)
            fine = self._search(level, sets, [rough.members], effort * tuning.fine_effort)
            return rough if fine.members is None else self._polished(level, sets, fine, effort)

    def outcomes(self, members: Members) -> list[Outcome]:
        """Return what a set achieves at each operating point, checked on the full model."""
        if members not in self._checked:
            with _explained(self.spec):
                self._checked[members] = self._checked_outcomes(members)
            self._recent.clear()
        return self._checked[members]

    def _projections(self, level: int) -> list[Projection]:
        return [reduction.levels[level] for reduction in self._reductions]

    def _search_on(self, level: int) -> DenseSearch:
        """Return a search with its own cache, which goes with it: it holds all the candidates."""
        if level not in self._plants:
            self._plants[level] = [x.small(x.plant, x.levels[level])[0] for x in self._reductions]
        plants, cache = self._plants[level], Cache(self._budget)
        return DenseSearch(self.spec, plants, cache, self._size, is_reduced=True)

    def _search(
        self, level: int, sets: FeasibleSets, starts: Sequence[Members], effort: float
    ) -> Result:
        """Search the models of one level."""
        if self.dense.plants is not self._plants.get(level):
            self.dense = self._search_on(level)
        members, value = None, np.inf
        with self._budget.stage(np.inf, self.tuning.time_share if effort else 1):
            members, value = self.dense.best(sets, starts, effort)[:2]
        return Result(members, value, 0, False)

    def _polished(self, level: int, sets: FeasibleSets, found: Result, effort: float) -> Result:
        """Scan the whole mesh for a better swap, which the search's rough estimates can miss."""
        tuning, dense = self.tuning, self.dense
        for _ in range(tuning.scans if dense.objective.work < tuning.scan_solve_work else 0):
            members = found.members or ()
            free = list(dict.fromkeys(sets.free(members)))[: tuning.scanned]
            swaps = [(found.value * (1 - tuning.scan_gain), members)]
            for member in takewhile(lambda _: not self._budget.is_late, free):
                rest = weights_of(swapped(members, member), sets.items)
                with self._budget.unlimited():
                    without = dense.objective.evaluate(rest, np.inf, dense.cache).value
                if without < tuning.vital * found.value:
                    continue
                work = effort * tuning.scan_work / len(free)
                values = swap_values(dense, sets, members, member, work, near=1)
                if (moved := swapped(members, member, int(np.nanargmin(values)))) in sets:
                    swaps.append((np.nanmin(values), moved))
            if (start := min(swaps)[1]) == members:
                break
            better = self._search(level, sets, [start], effort * tuning.fine_effort / 2)
            if not better.value < found.value:
                break
            found = better
        return found

    def _enough(self, members: Members, tolerance: float, most_order: int) -> int:
        """Return the first level whose value for a set is near that of the next one."""
        level, outcomes = self._level, self._solved(members, self._projections(self._level))
        while (
            not self._budget.is_late
            and _order(richer := self._projections(level + 1)) <= most_order
        ):
            poorer = _worst(outcomes)
            outcomes = self._solved(members, richer, outcomes[0].controller)
            if not abs(_worst(outcomes) - poorer) > tolerance * poorer:
                break
            level += 1
        return level

    def _solved(
        self, members: Members, projections: list[Projection], start: Controller | None = None
    ) -> list[Outcome]:
        """Solve for one set, on plants that have only its own channels.

        A controller that is tuned begins from `start`, or else from that of the search.
        """
        if (key := (members, projections[0])) in self._recent:
            return self._recent[key]
        spec = self.spec
        if start is None and not spec.objective.can_prove:
            start = self.dense.outcomes(members)[0].controller
        items, renumbered = np.unique(np.array(members, dtype=np.intp), return_inverse=True)
        channels = spec.channels(tuple(items.tolist()))
        sides = tuple(
            replace(side, allowed=side.allowed[np.isin(side.allowed, spec.chosen(members, number))])
            for number, side in enumerate(spec.sides)
        )
        spec = replace(spec, sides=sides, objective=spec.objective.resumed(start))
        pairs = zip(self._reductions, projections, strict=True)
        plants, errors = zip(
            *(x.small(x.plant.select(*channels), on) for x, on in pairs), strict=True
        )
        search = DenseSearch(spec, plants, Cache(self._budget), self._size, is_reduced=True)
        outcomes = search.outcomes(tuple(renumbered.tolist()))
        self._recent[key] = [
            replace(
                x,
                lost=tuple(items[list(x.lost)].tolist()),
                projection=on,
                error=error / (x.value or 1),
            )
            for x, on, error in zip(outcomes, projections, errors, strict=True)
        ]
        return self._recent[key]

    def _checked_outcomes(self, members: Members) -> list[Outcome]:
        """Return the outcomes of the first settled design that holds on the full model."""
        plants = [x.plant.select(*self.spec.channels(members)) for x in self._reductions]
        margin = getattr(self.spec.objective, "margin", None)  # that a loop must keep
        for judged, richer, target in islice(self._settled(members, plants), _MOST_CHECKS):
            outcomes = list(map(_on_full_model, self._reductions, plants, judged, richer))
            if (error := _error(outcomes)) < np.inf:
                is_robust = not margin or np.min([x.check.margins for x in outcomes]) >= margin
                if is_robust and error <= target:
                    break
        if error == np.inf:
            raise ReductionError("no gain that was found stabilises the full model (spillover)")
        if error > MAX_REDUCTION_ERROR:
            raise ReductionError(f"the design's cost on the full model differs by {error:.0%}")
        if not is_robust:
            raise ReductionError("the loop that was found is not shown to keep its phase margin")

        at = int(np.argmax([outcome.value for outcome in outcomes]))
        worst, controller = outcomes[at], controller_of(outcomes[at])
        # An observer is made for one operating point, and may fail at the others.
        is_own = controller is not None and controller.is_observer
        stabilises = tuple(
            x is worst or not is_own or _on_full_model(reduction, plant, worst, x).error < np.inf
            for reduction, plant, x in zip(self._reductions, plants, outcomes, strict=True)
        )
        outcomes[at] = replace(worst, check=replace(worst.check, stabilises=stabilises))
        round_off = max(x.method.round_off for x in self._reductions)
        return [replace(x, error=max(x.error, round_off)) for x in outcomes]

    def _settled(
        self, members: Members, plants: list[Plant]
    ) -> Iterator[tuple[list[Outcome], list[Outcome], float]]:
        """Grow the models, and yield a set's outcomes whenever its value has settled.

        With them come those on the next richer models, and the error that was aimed at.
        """
        sequences = list(map(Reduction.levels_for, self._reductions, plants))
        levels, order = deque[list[Outcome]](maxlen=3), 0
        for index in count():
            projections = [sequence[index] for sequence in sequences]
            is_last = not order < _order(projections) <= self._most_order
            if (order := _order(projections)) <= self._most_order:
                start = levels[-1][0].controller if levels else None
                levels.append(self._solved(members, projections, start))
            elif len(levels) < 3:
                raise ReductionError(_unsettled(levels, np.inf, self._most_order))
            if len(levels) < 3:
                continue
            judged = list(map(_judged, *levels))
            # The open-loop cost of the states that are left out has an error of its own.
            earlier, own, later = map(_error, levels)
            is_last = is_last or later > max(earlier / 2, MAX_REDUCTION_ERROR)
            target = np.inf if is_last or self._budget.is_late else self.tuning.target + own
            if _error(judged) <= (target := min(target, MAX_REDUCTION_ERROR)):
                yield judged, levels[-1], target
            elif is_last:
                raise ReductionError(_unsettled(levels, _error(judged), self._most_order))
            if is_last:
                return


class EitherSearch:
    """The search on sparse plants that also fit in dense arrays. It reduces them where that works.

    A plant that came in a dense array gets the exact value and gain of the set that is found, and
    so does one whose reduced design is not known to be stable.
    """

    def __init__(self, spec: Specification, cache: Cache, size: int) -> None:
        self._spec, self._cache, self._size = spec, cache, size
        self._last: ReducedSearch | None = None  # if the last design is its own

    @cached_property
    def full(self) -> DenseSearch:
        """The search on the plants as they are."""
        plants = [point.explicit.dense() for point in self._spec.points.values() if point.explicit]
        return DenseSearch(self._spec, plants, self._cache, self._size)

    @property
    def dense(self) -> DenseSearch:
        """The search on the dense plants that were solved last."""
        return (self._last or self.full).dense

    def best(self, sets: FeasibleSets, starts: Sequence[Members] = (), effort: float = 1) -> Result:
        """Return the best of `sets`. At an `effort` of 0, any design will do."""
        offered, self._last = int(sets.most.sum()), None
        solves = comb(offered, min(sets.size, offered)) * len(self._spec.points)
        can_prove = solves * solve_work(len(self._spec.first.states)) <= TUNING.proof_work
        try:
            reduced = None if can_prove else self._reduced
            if reduced and (found := reduced.best(sets, starts, effort)).members is not None:
                starts, outcomes = [found.members, *starts], reduced.outcomes(found.members)
                if _error(outcomes) <= 2 * reduced.tuning.target:
                    is_known = all(x.check.is_stable for x in outcomes)
                    self._last = (
                        reduced if is_known and sp.issparse(self._spec.first.plant.A) else None
                    )
                    effort = 0
        except (ModelError, InfeasibleError):  # the dense search will tell, in the model's names
            self._reduced = None
        return found if self._last else self.full.best(sets, starts, effort)

    def outcomes(self, members: Members) -> list[Outcome]:
        """Return what the last design achieves at each operating point."""
        return (self._last or self.full).outcomes(members)

    @cached_property
    def _reduced(self) -> ReducedSearch | None:
        return ReducedSearch(self._spec, self._cache.budget, self._size)


def _judged(poorer: Outcome, outcome: Outcome, richer: Outcome) -> Outcome:
    """Estimate an error from the models on either side, and from a controller on the richer one."""
    if np.inf in (poorer.value, outcome.value, richer.value):
        return replace(outcome, error=np.inf)
    change = abs(richer.value - outcome.value)
    if controller := controller_of(outcome):
        change = max(change, abs(controller.cost_on(richer.plant) - outcome.intact))
    earlier = abs(outcome.value - poorer.value)
    error = max(_CHANGE_TO_ERROR * change, _EARLIER_CHANGE_TO_ERROR * earlier)
    error = outcome.error + outcome.round_off + error / (outcome.value or 1)
    return replace(outcome, error=max(error, _LEAST_ERROR))


def _on_full_model(
    reduction: Reduction, plant: Plant, outcome: Outcome, richer: Outcome
) -> Outcome:
    """Add the check of a design. Its error then covers its cost there, or is inf if unstable."""
    assert richer.projection is not None
    check = check_design(reduction.method, plant, outcome, richer.projection)
    difference = np.inf if check is None else abs(check.cost - outcome.intact)
    error = np.fmax(outcome.error, 1.1 * difference / (outcome.intact or 1))
    return replace(outcome, error=float(error), check=check)


def _unsettled(levels: deque[list[Outcome]], error: float, order: int) -> str:
    """Say why no small model will do."""
    within = f"within {order:,} states"
    if len(levels) < 3:
        return f"its signals and devices are too many to check a design {within}"
    if _worst(levels[-1]) == np.inf:
        return "the design that was found does not stabilise a richer model (spillover)"
    if max(map(_error, levels)) > MAX_REDUCTION_ERROR:
        return TOO_MANY
    if error == np.inf:
        return f"no gain {within} stabilises the next richer model (spillover)"
    return f"its cost does not settle {within}: the error is still about {error:.0%}"


def _worst(outcomes: list[Outcome]) -> float:
    return max(outcome.value for outcome in outcomes)


def _error(outcomes: list[Outcome]) -> float:
    return max(outcome.error for outcome in outcomes)


def _order(projections: list[Projection]) -> int:
    return max(projection.order for projection in projections)


@contextmanager
def _explained(spec: Specification) -> Iterator[None]:
    try:
        yield
    except ReductionError as error:
        size = f"This model has {len(spec.first.states):,} states."
        raise ModelError(
            f"{size} Past {MAX_RICCATI_STATES:,} it must be reduced, but {error}."
        ) from None
