"""Search a large sparse plant through small ones, and check the answer on ever richer ones."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import count
from math import comb

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction.open_loop import TOO_MANY
from ctrlstruct.algorithms.linalg.reduction.projection import Projection
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError
from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.minimize import PROOF_WORK, Result
from ctrlstruct.algorithms.subsets.objective import Cache, Members
from ctrlstruct.placement.objectives.channels import solve_work
from ctrlstruct.placement.plant import Plant
from ctrlstruct.placement.reduction.plant import Reduction, cost_on
from ctrlstruct.placement.search import DenseSearch, Outcome, Search
from ctrlstruct.placement.specification import Specification
from ctrlstruct.placement.weights import MOST_STATES
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError

MOST_ORDER = 1_000  # of the richest model; its Riccati equation takes some seconds
MOST_ERROR = 1e-2  # a value that is less sure than this is refused
# With half as many states more in each model, a change is a third of an error that falls as
# 1 / order. The last change but one counts too, in case two models agree by chance.
_SAFETY, _EARLIER = 3, 0.1
_LEAST_ERROR = 1e-6  # no change shows the round-off that all the projections of a mesh share
_LEAST_ORDER, _SEARCH_ORDER, _POLISH_ORDER = 30, 110, 260  # a solve takes 1, 10 and 100 ms
_ROUGH, _FINE = 2e-2, 5e-3  # errors of the model for the first search, and for the second
_FIRST_SHARE, _LATER_SHARE = 0.5, 0.3  # of the time that is left, and of the work of a search
_MANY = 50_000  # items; a descent among so many takes twice the work, and as many are needed
_LEAST_STATES = 600  # for a reduction to pay; a dense solve then takes a second
_SPARSE = 50  # nonzeros in a row, on average
_NOTHING = Result(None, np.inf, 0, False)


def search_for(spec: Specification, cache: Cache, size: int) -> Search:
    """Return the search for a question whose designs have about `size` devices on a side."""
    if spec.first.explicit is None:
        return ReducedSearch(spec, cache.budget, size)
    A, search = spec.first.plant.A, EitherSearch(spec, cache, size)
    is_mesh = A.shape[0] >= _LEAST_STATES and (A != 0).sum() <= _SPARSE * A.shape[0]
    return search if is_mesh and not spec.needs_full_rank else search.full


class ReducedSearch:
    """The search on projections of the plants. Nothing that it finds is proved."""

    def __init__(self, spec: Specification, budget: Budget, size: int) -> None:
        self.spec, self._budget, self._size = spec, budget, size
        budget.searches += 1  # for the progress bar: a second search may follow the first
        is_large = spec.first.explicit is None
        self._most_order = MOST_ORDER if is_large else len(spec.first.states) // 2
        self._checked: dict[Members, list[Outcome]] = {}
        self._plants: dict[int, list[Plant]] = {}
        with _explained(spec):
            plants = [point.plant for point in spec.points.values()]
            self._reductions = [Reduction(plant, budget.interrupt) for plant in plants]
            self._level = int(_order(self._projections(0)) < _LEAST_ORDER)
            self.dense = self._search_on(self._level)
        self.target = max(reduction.target for reduction in self._reductions)

    def best(self, sets: FeasibleSets, starts: Sequence[Members] = (), effort: float = 1) -> Result:
        """Search a model that is roughly right, and then go on in one that is nearly right."""
        with _explained(self.spec):
            found = self._search(self._level, sets, starts, 0, 1)
            if found.members is None or not effort or self._is_late:
                return found
            self._level = self._enough(found.members, _ROUGH, _SEARCH_ORDER)
            # A structure's first model is too rough to repay a longer search.
            longer = effort * (1 if self._reductions[0].is_structure else 1 + sets.items / _MANY)
            found = self._search(self._level, sets, starts, longer, _FIRST_SHARE, found)
            level = self._enough(members := found.members or (), _FINE, _POLISH_ORDER)
            if level == self._level or self._is_late:
                return found
            return self._search(level, sets, [members], effort * _LATER_SHARE, _FIRST_SHARE, found)

    def outcomes(self, members: Members) -> list[Outcome]:
        """Return what a set achieves at each operating point, with the error of each value."""
        if members not in self._checked:
            with _explained(self.spec):
                self._checked[members] = self._settled(members)
        return self._checked[members]

    @property
    def _is_late(self) -> bool:
        limit = self._budget.time_limit
        return limit is not None and self._budget.elapsed > limit

    def _search(
        self,
        level: int,
        sets: FeasibleSets,
        starts: Sequence[Members],
        effort: float,
        share: float,
        otherwise: Result = _NOTHING,
    ) -> Result:
        """Search the models of one level, for a `share` of the time that is left."""
        if self.dense.plants is not self._plants.get(level):
            self.dense = self._search_on(level)
        with self._budget.stage(np.inf, share):
            if (found := self.dense.best(sets, starts, effort)).members is not None:
                return Result(found.members, found.value, 0, False)
        return otherwise

    def _enough(self, members: Members, tolerance: float, most_order: int) -> int:
        """Return the first level whose value for a set is near that of the next one."""
        level, value = self._level, _worst(self._solved(members, self._projections(self._level)))
        while not self._is_late and _order(richer := self._projections(level + 1)) <= most_order:
            poorer, value = value, _worst(self._solved(members, richer))
            if not abs(value - poorer) > tolerance * poorer:
                break
            level += 1
        return level

    def _projections(self, level: int) -> list[Projection]:
        return [reduction.levels[level] for reduction in self._reductions]

    def _search_on(self, level: int) -> DenseSearch:
        """Return a search with its own cache, which goes with it: it holds all the candidates."""
        if level not in self._plants:
            self._plants[level] = [x.small(x.plant, x.levels[level])[0] for x in self._reductions]
        plants, cache = self._plants[level], Cache(self._budget)
        return DenseSearch(self.spec, plants, cache, self._size, is_reduced=True)

    def _solved(self, members: Members, projections: list[Projection]) -> list[Outcome]:
        """Solve for one set, on plants that have only its own channels."""
        items, renumbered = np.unique(np.array(members, dtype=np.intp), return_inverse=True)
        sides = [
            replace(side, allowed=np.unique(self.spec.placement(members, number).indices))
            for number, side in enumerate(self.spec.sides)
        ]
        channels = self.spec.channels(tuple(items.tolist()))
        plants, errors = zip(
            *(
                x.small(x.plant.select(*channels), projection)
                for x, projection in zip(self._reductions, projections, strict=True)
            ),
            strict=True,
        )
        spec, cache = replace(self.spec, sides=tuple(sides)), Cache(self._budget)
        search = DenseSearch(spec, plants, cache, self._size, is_reduced=True)
        outcomes = search.outcomes(tuple(renumbered.tolist()))
        return [
            replace(
                x,
                lost=tuple(items[list(x.lost)].tolist()),
                projection=projection,
                error=error / (x.value or 1),
            )
            for x, projection, error in zip(outcomes, projections, errors, strict=True)
        ]

    def _settled(self, members: Members) -> list[Outcome]:
        """Grow the models until a set's value settles, and return its outcomes."""
        channels = self.spec.channels(members)
        sequences = [x.levels_for(x.plant.select(*channels)) for x in self._reductions]
        levels, error, order = list[list[Outcome]](), np.inf, 0
        for index in count():
            projections = [sequence[index] for sequence in sequences]
            if _order(projections) > self._most_order:
                break
            levels.append(self._solved(members, projections))
            is_whole, order = _order(projections) == order, _order(projections)
            if len(levels) < 3:
                continue
            judged = [_judged(*outcomes) for outcomes in zip(*levels[-3:], strict=True)]
            error = max(outcome.error for outcome in judged)
            # The open-loop cost of the states that are left out has an error of its own.
            earlier, own, later = (max(x.error for x in level) for level in levels[-3:])
            target = MOST_ERROR if self._is_late else min(self.target + own, MOST_ERROR)
            if is_whole or error <= target or later > max(earlier / 2, MOST_ERROR):
                break
        if not error <= MOST_ERROR:
            raise ReductionError(_unsettled(levels, error, self._most_order))
        return judged


class EitherSearch:
    """The search on sparse plants that also fit in dense arrays. It reduces them where that works.

    A plant that came in a dense array gets the exact value and gain of the set that is found.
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
        can_prove = solves * solve_work(len(self._spec.first.states)) <= PROOF_WORK
        try:
            reduced = None if can_prove else self._reduced
            if reduced and (found := reduced.best(sets, starts, effort)).members is not None:
                starts = [found.members, *starts]
                if max(x.error for x in reduced.outcomes(found.members)) <= 2 * reduced.target:
                    self._last = reduced if sp.issparse(self._spec.first.plant.A) else None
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
    """Estimate an error from the models on either side, and from the gains on the richer one."""
    if np.inf in (poorer.value, outcome.value, richer.value):
        return replace(outcome, error=np.inf)
    change = max(abs(richer.value - outcome.value), abs(cost_on(richer, outcome) - outcome.intact))
    error = max(_SAFETY * change, _EARLIER * abs(outcome.value - poorer.value))
    error = outcome.error + outcome.round_off + error / (outcome.value or 1)
    return replace(outcome, error=max(error, _LEAST_ERROR))


def _unsettled(levels: list[list[Outcome]], error: float, most_order: int) -> str:
    """Say why no small model will do."""
    within = f"within {most_order:,} states"
    if len(levels) < 3:
        return f"its signals and devices are too many to check a design {within}"
    if _worst(levels[-1]) == np.inf:
        return "the design that was found does not stabilise a richer model (spillover)"
    if max(outcome.error for level in levels[-3:] for outcome in level) > MOST_ERROR:
        return TOO_MANY
    if error == np.inf:
        return f"no gain {within} stabilises the next richer model (spillover)"
    return f"its cost does not settle {within}: the error is still about {error:.0%}"


def _worst(outcomes: list[Outcome]) -> float:
    return max(outcome.value for outcome in outcomes)


def _order(projections: list[Projection]) -> int:
    return max(projection.order for projection in projections)


@contextmanager
def _explained(spec: Specification) -> Iterator[None]:
    try:
        yield
    except ReductionError as error:
        n = len(spec.first.states)
        raise ModelError(
            f"This model has {n:,} states. Past {MOST_STATES:,} it must be reduced, but {error}."
        ) from None
