"""One budget for work and time, which also reports progress and lets Ctrl-C through."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from math import inf

from ctrlstruct.support.progress import silently

_OVERTIME = 1.0  # seconds past its time limit at which a search with no feasible set stops,
_LEAST_SECONDS = 2.0  # but no sooner than this, so that a limit of 0 asks for a first set,
_LEAST_SOLVES = 4  # and not before the solves that a first set usually takes


class BudgetSpentError(Exception):
    """The current stage has used its work or its time. `Budget.stage` catches it."""


class Budget:
    """Counts work in nominal seconds, so that the same call always gets the same answer.

    With a `time_limit` in seconds, the clock takes the place of that count. `report` gets the
    share that is done, and may raise to stop the search.
    """

    def __init__(
        self, time_limit: float | None = None, report: Callable[[float], None] = silently
    ) -> None:
        self.time_limit = time_limit
        self.searches = 1  # that the call will run, for the progress bar
        self.work = 0.0
        self.solves = 0
        self._report = report
        self._started = time.monotonic()
        self._work_limit = inf
        self._deadline = inf if time_limit is None else time_limit
        self._begun = 0  # searches
        self._planned = 0.0, inf  # the work before the last search, and that of its plan

    @property
    def elapsed(self) -> float:
        """Seconds on the clock since the budget was made."""
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        """The time that the current stage has left; inf without a time limit."""
        return max(self._deadline - self.elapsed, 0)

    @property
    def is_spent(self) -> bool:
        """Whether the current stage has used its work or its time. This reports progress too."""
        self.interrupt()
        return self.work >= self._work_limit or self.elapsed >= self._deadline

    @property
    def is_late(self) -> bool:
        """Whether the time limit of the whole call has passed."""
        return self.time_limit is not None and self.elapsed > self.time_limit

    @property
    def is_overdue(self) -> bool:
        """Whether even the search for a first feasible set must stop."""
        if self.time_limit is None or self.solves < _LEAST_SOLVES:
            return False
        return self.elapsed > max(self.time_limit + _OVERTIME, _LEAST_SECONDS)

    def plan(self, work: float) -> None:
        """Tell the progress bar that a search of about this much work begins."""
        self._begun += 1
        self._planned = self.work, work

    def interrupt(self) -> None:
        """Report progress, and raise if the caller has gone. Solvers call this between steps."""
        if self.time_limit is not None:
            share = self.elapsed / (self.time_limit or 1)
        else:
            start, work = self._planned
            share = max(self._begun - 1 + min((self.work - start) / work, 1), 0) / self.searches
        self._report(min(share, 0.99))

    def check(self) -> None:
        """Raise `BudgetSpentError` if the current stage may start nothing more."""
        if self.is_spent or self.is_overdue:
            raise BudgetSpentError

    def stage(self, work: float, share: float = 1) -> AbstractContextManager[None]:
        """Run a block until it has done `work`, or with a time limit a `share` of what is left."""
        if self.time_limit is None:
            return self._limited(min(self._work_limit, self.work + work), self._deadline)
        deadline = self.elapsed + share * (self._deadline - self.elapsed)
        return self._limited(self._work_limit, deadline)

    def overtime(self, work: float) -> AbstractContextManager[None]:
        """Run a block that the answer needs, for `work`, even past the limits of its stage."""
        return self._limited(self.work + work, inf)

    @contextmanager
    def unlimited(self) -> Iterator[None]:
        """Run a block that no limit may stop."""
        time_limit, self.time_limit = self.time_limit, None
        try:
            with self.overtime(inf):
                yield
        finally:
            self.time_limit = time_limit

    @contextmanager
    def _limited(self, work_limit: float, deadline: float) -> Iterator[None]:
        outer = self._work_limit, self._deadline
        self._work_limit, self._deadline = work_limit, deadline
        try:
            yield
        except BudgetSpentError:
            pass
        finally:
            self._work_limit, self._deadline = outer
