"""A progress bar for long runs, and a way to stop their threads."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TypeAlias

Reporter: TypeAlias = Callable[[float], None]  # takes the share done, and raises to stop the task

_QUIET_SECONDS = 1.5  # a run shorter than this shows nothing
_REDRAW_SECONDS = 0.2  # often enough to look smooth
_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"

_active: list["Progress"] = []  # outermost first; there is one bar for them all


class Progress:
    """Counts `tasks` on a terminal or in a notebook. Leaving it stops those still running.

    A thread draws the bar, so it appears, and its clock runs, even while no task reports.
    Work that is known to be `brief` is spared that thread. Of nested ones the outermost shows.
    One without tasks only starts the clock, and shows those inside it in turn.
    """

    def __init__(self, description: str, tasks: int, *, brief: bool = False) -> None:
        self._description, self._tasks, self._brief = description, tasks, brief
        self._done = 0.0
        self._stopped = False
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> "Progress":
        if self._brief or not _has_screen():
            return self
        _active.append(self)
        if _active[0] is self:
            self._ended = threading.Event()
            self._thread = threading.Thread(target=self._draw, args=[time.time()], daemon=True)
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopped = True
        try:
            if self._thread is not None:
                self._ended.set()
                self._thread.join()
        finally:
            if self in _active:
                _active.remove(self)

    def task(self) -> Reporter:
        """Return a function by which one task reports the share of it that is done."""
        done = 0.0

        def report(share: float) -> None:
            nonlocal done
            if self._stopped:
                raise CancelledError
            if share > done:
                with self._lock:
                    self._done += share - done
                done = share

        return report

    def _draw(self, start: float) -> None:
        if self._ended.wait(_QUIET_SECONDS) and time.time() - start < _QUIET_SECONDS:
            return
        from tqdm import tqdm

        with tqdm(desc=self._description, total=1, leave=False, bar_format=_LAYOUT) as bar:
            bar.start_t = start
            while True:
                if shown := next((one for one in (self, *_active) if one._tasks), None):
                    bar.desc, bar.n = shown._description, min(shown._done / shown._tasks, 1)
                bar.refresh()
                if self._ended.wait(_REDRAW_SECONDS):
                    return


def silently(share: float) -> None:
    """Report progress to nobody."""


def _has_screen() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
