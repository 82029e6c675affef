"""The function that the search minimises, and the cache of its solves.

A set of items is passed as its weights: for each item, the number of times that it is taken.
An objective must give a value. All else is optional, and makes the search quicker or proves it.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from hashlib import blake2b
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ctrlstruct.algorithms.linalg.lyapunov import carry_on
from ctrlstruct.support.arrays import Floats, Ints
from ctrlstruct.support.budget import Budget

Members: TypeAlias = tuple[int, ...]  # the items of a set, sorted, once for each copy
_Key: TypeAlias = tuple["Objective", bytes]
_Task: TypeAlias = tuple["Objective", Floats, float]  # the weights, and the cutoff

# Small weights on every item give an infeasible set a finite value, which shows what it lacks.
REGULARISATIONS = 1e-7, 1e-4, 1e-1
FAILED_SOLVE = 3.0  # its work, in solves: the solver tries all that it can
_CUT_SHORT = 0.7  # the work of a solve that passes its cutoff
_LOOK_UP = 2e-5  # nominal seconds for a value that is known
_MOST_BYTES = 300e6  # of the solutions that are kept; values are always kept
_LEAST_KEPT = 3  # solutions, however large: a set, the set less a member, and the best set
_BATCH_SECONDS = 0.02  # quicker solves travel to a worker in batches
_EXECUTOR_WIDTH = 8  # an Executor does not tell how many workers it has


class Evaluation(NamedTuple):
    """The value of one set."""

    value: float  # inf if the set is infeasible, if the solver failed, or if above the cutoff
    lower_bound: float  # on the true value, despite round-off and whatever made `value` inf
    solution: Any = None  # what the objective wants to keep; its `nbytes` tells its size


class Cut(NamedTuple):
    """The inequality ``1 / value(S) <= offset + sum(slopes[S])``, valid for every set S.

    The slopes are not negative, and the `dropped` largest terms are left out of the sum.
    """

    offset: float
    slopes: Floats
    dropped: int = 0

    def lower_bounds(self, sets: Ints) -> Floats:
        """Return a bound for each row of `sets`. Short rows are padded with the number of items."""
        terms = np.append(self.slopes, 0)[sets]
        if self.dropped:
            terms = np.sort(terms, axis=1)[:, : -self.dropped]
        with np.errstate(divide="ignore"):
            return np.asarray(1 / (self.offset + terms.sum(axis=1)))

    def linear(self, size: float) -> Floats:
        """Return slopes that hold with none dropped, for sets of at most `size` members."""
        return self.slopes * max(1 - self.dropped / max(size, 1), 0)


class Objective:
    """A positive function of a set of items, to be minimised.

    A simple objective overrides `solve`. One that is made of others overrides `evaluate` and
    `parts`, so that their solves are shared through the cache.
    """

    work: float = 1e-4  # the nominal seconds that one value takes
    is_continuous: bool = False  # whether the weights may be fractions
    has_exact_estimates: bool = False  # whether a fine estimate is the value, but for round-off
    is_sequential: bool = False  # whether a solve depends on earlier ones, so that workers are idle
    effort: float = 1  # scales the work of a search
    guide: "Objective | None" = None  # a quicker one, never above it, that ranks and bounds for it

    def solve(self, weights: Floats, cutoff: float, interrupt: Callable[[], None]) -> Evaluation:
        """Compute a value; one above `cutoff` may be given as inf. This may run on any worker."""
        raise NotImplementedError

    def evaluate(self, weights: Floats, cutoff: float, cache: "Cache") -> Evaluation:
        """Return a value, through the cache. At fractional weights, that of any guide."""
        if self.guide and (weights % 1).any():
            return self.guide.evaluate(weights, cutoff, cache)
        return cache.solve(self, weights, cutoff)

    def parts(self, weights: Floats) -> list[tuple["Objective", Floats]]:
        """Return the solves that a value takes."""
        if self.guide and (weights % 1).any():
            return self.guide.parts(weights)
        return [(self, weights)]

    def work_for(self, sets: Ints) -> float:
        """Return the nominal seconds that the values of all rows of `sets` take."""
        return len(sets) * self.work

    def is_infeasible(self, weights: Floats, cache: "Cache") -> bool:
        """Tell whether a value of inf is the true one, and not a failure of the solver."""
        return bool(self.guide and self.guide.is_infeasible(weights, cache))

    def gradient(self, weights: Floats, items: Ints, cache: "Cache") -> Floats | None:
        """Return the derivative of the value by the weight of each of `items`."""
        return self.guide.gradient(weights, items, cache) if self.guide else None

    def estimates(self, weights: Floats, items: Ints, cache: "Cache", fine: bool) -> Floats | None:
        """Estimate the value after adding each of `items`: roughly for many, `fine` for a few."""
        return self.guide.estimates(weights, items, cache, fine) if self.guide else None

    def features(self, weights: Floats, cache: "Cache") -> Floats | None:
        """Return a row for each item: long if it helps much, and parallel for similar items."""
        return self.guide.features(weights, cache) if self.guide else None

    def cuts(self, weights: Floats, cache: "Cache") -> list[Cut]:
        """Return cuts that are tight at these weights, or nearly so."""
        return self.guide.cuts(weights, cache) if self.guide else []

    def surrogate(self, near: Sequence[Floats], level: int, cache: "Cache") -> "Objective | None":
        """Return a cheaper objective, like this one near some weights. Higher levels are finer."""
        return None


def weights_of(members: Members, items: int) -> Floats:
    """Return how often each item is taken."""
    return np.bincount(np.array(members, dtype=np.intp), minlength=items).astype(float)


def members_of(weights: Floats) -> Members:
    """Return the set with these whole weights."""
    taken = np.flatnonzero(weights)
    return tuple(np.repeat(taken, weights[taken].round().astype(int)).tolist())


def distinct(sets: Ints) -> Ints:
    """Return the rows that differ, as told by a hash. This is for counting work."""
    factors = np.random.default_rng(0).integers(2**62, size=sets.shape[1])
    return np.asarray(sets[np.unique(sets @ factors, return_index=True)[1]])


def ranked(scores: Floats) -> Ints:
    """Return the order of rising scores. Round-off does not decide between equal ones."""
    mantissas, exponents = np.frexp(scores)
    return np.argsort(np.ldexp(np.round(mantissas, 8), exponents), kind="stable")


class Cache:
    """The solves of one call. Leaving it as a context calls off the workers.

    Workers only run ahead of the search. A result counts once the search asks for it, so the
    answer does not depend on them.
    """

    def __init__(self, budget: Budget, workers: int | Executor = 1) -> None:
        self.budget = budget
        self._values: dict[_Key, tuple[Evaluation, float]] = {}  # with the cutoff that was used
        self._solutions: OrderedDict[_Key, Any] = OrderedDict()
        self._bytes = 0
        self._pool = workers if isinstance(workers, Executor) else None
        self._width = _EXECUTOR_WIDTH if isinstance(workers, Executor) else workers
        self._owns_pool = self._pool is None and self._width > 1
        if self._owns_pool:
            self._pool = ThreadPoolExecutor(self._width)
        self._queue: dict[_Key, _Task] = {}
        self._running: dict[_Key, tuple[Future[list[Evaluation]], int]] = {}

    def __enter__(self) -> "Cache":
        return self

    def __exit__(self, *_: object) -> None:
        self.expect([])
        if self._owns_pool and self._pool is not None:
            self._pool.shutdown(wait=False)

    def solve(self, objective: Objective, weights: Floats, cutoff: float = np.inf) -> Evaluation:
        """Return `Objective.solve`, perhaps without its solution."""
        key = _key(objective, weights)
        self.budget.work += _LOOK_UP
        if not self._is_known(key, cutoff):
            self._run(key, (objective, weights, cutoff))
        return self._values[key][0]

    def solution(self, objective: Objective, weights: Floats) -> Any:
        """Return the solution of `Objective.solve`, or None if the value is inf."""
        if self.solve(objective, weights).value == np.inf:
            return None
        if (key := _key(objective, weights)) not in self._solutions:
            self._run(key, (objective, weights, np.inf))
        self._solutions.move_to_end(key)
        return self._solutions[key]

    def nearest(self, objective: Objective, weights: Floats) -> Any:
        """Return the solution for a set or, if it has none, with a little of every item."""
        solutions = (self.solution(objective, weights + x) for x in (0, *REGULARISATIONS))
        return next((x for x in solutions if x is not None), None)

    def knows(self, objective: Objective, weights: Floats) -> bool:
        """Tell whether every part of a value has been solved."""
        return all(_key(*part) in self._values for part in objective.parts(weights))

    def expect(self, tasks: Iterable[_Task]) -> None:
        """Tell the workers which values are likely to be next, in place of any earlier ones."""
        if self._pool is None:
            return
        for future, _ in self._running.values():
            future.cancel()
        self._queue.clear()
        self._running.clear()
        for objective, weights, cutoff in tasks:
            for part in objective.parts(weights):
                if not (part[0].is_sequential or self._is_known(key := _key(*part), cutoff)):
                    self._queue.setdefault(key, (*part, cutoff))

    def _is_known(self, key: _Key, cutoff: float) -> bool:
        if key not in self._values:
            return False
        # A solve that was cut short says nothing about a higher cutoff.
        return not _was_cut_short(*self._values[key]) or cutoff <= self._values[key][1]

    def _run(self, key: _Key, task: _Task) -> None:
        self.budget.check()
        objective, _, cutoff = task
        if self._pool is not None and key in self._queue and self._queue[key][2] == cutoff:
            found = self._await(self._pool, key)
        else:
            found = _solve_all([task], self.budget.interrupt)[0]
        share = _CUT_SHORT if _was_cut_short(found, cutoff) else FAILED_SOLVE
        self.budget.work += objective.work * (1 if found.value < np.inf else share)
        self.budget.solves += 1
        self._values[key] = found._replace(solution=None), cutoff
        if found.value < np.inf:
            self._solutions[key] = found.solution
            self._bytes += getattr(found.solution, "nbytes", 0)
        while self._bytes > _MOST_BYTES and len(self._solutions) > _LEAST_KEPT:
            self._bytes -= getattr(self._solutions.popitem(last=False)[1], "nbytes", 0)

    def _await(self, pool: Executor, key: _Key) -> Evaluation:
        """Start this task and those that follow it, and return its result."""
        interrupt = self.budget.interrupt if isinstance(pool, ThreadPoolExecutor) else carry_on
        size = int(_BATCH_SECONDS / key[0].work) + 1
        keys = list(self._queue)
        ahead = keys[keys.index(key) :][: size * self._width]
        waiting = [other for other in ahead if other not in self._running]
        if key in waiting or len(waiting) >= size:
            for start in range(0, len(waiting), size):
                batch = waiting[start : start + size]
                future = pool.submit(_solve_all, [self._queue[one] for one in batch], interrupt)
                self._running |= {one: (future, place) for place, one in enumerate(batch)}
        future, place = self._running.pop(key)
        del self._queue[key]
        return future.result()[place]


def _key(objective: Objective, weights: Floats) -> _Key:
    taken = np.flatnonzero(weights)
    return objective, blake2b(taken.tobytes() + weights[taken].tobytes(), digest_size=16).digest()


def _was_cut_short(found: Evaluation, cutoff: float) -> bool:
    return found.value == np.inf and found.lower_bound > cutoff / 2


def _solve_all(tasks: list[_Task], interrupt: Callable[[], None]) -> list[Evaluation]:
    return [objective.solve(weights, cutoff, interrupt) for objective, weights, cutoff in tasks]
