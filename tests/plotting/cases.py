"""Seeded graphs to draw. Drawing needs a valid matching, but not a largest one."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.plotting.graphs import plot_diagnosis, plot_pattern, plot_selection
from ctrlstruct.support.side import Side


class Case(NamedTuple):
    A: sp.csr_array
    B: sp.csr_array
    names: list
    matching: np.ndarray
    chosen: np.ndarray
    forbidden: np.ndarray

    def selection(self, sensors=False, ax=None, title=None):
        return plot_selection(
            self.A,
            self.B,
            (self.names + self.signals("y" if sensors else "u")).__getitem__,
            chosen=self.chosen,
            forbidden=self.forbidden,
            matching=self.matching,
            side=Side.of(sensors),
            ax=ax,
            title=title,
        )

    def diagnosis(self, unreachable=None, contracting=None, ax=None, title=None):
        return plot_diagnosis(
            self.A,
            self.B,
            (self.names + self.signals("u")).__getitem__,
            unreachable=self.forbidden if unreachable is None else np.array(unreachable, int),
            contracting=self.chosen if contracting is None else np.array(contracting, int),
            ax=ax,
            title=title,
        )

    def pattern(self, ax=None, title=None, E=None):
        C = sp.csr_array(self.B.T)
        names = self.names + self.signals("u") + self.signals("y")
        return plot_pattern(self.A, self.B, C, names.__getitem__, E=E, ax=ax, title=title)

    def signals(self, symbol):
        return [f"{symbol}[{k}]" for k in range(self.B.shape[1])]

    def named(self, states):
        return {self.names[state] for state in states}

    def edges(self, sensors=False):
        """Every edge by its ends' names, under what the legend should call it."""
        n = len(self.names)
        names = self.names + self.signals("y" if sensors else "u")
        found = {}
        for head, tail in zip(*sp.hstack([self.A, self.B]).nonzero(), strict=True):
            kind, back = "other edge" if self.matching.max() >= 0 else "edge", tail
            if self.matching[head] == tail:
                while 0 <= back < n and back != head:
                    back = self.matching[back]
                kind = "cycle" if back == head else "stem"
            edge = names[tail], names[head]
            found.setdefault(kind, set()).add(edge[::-1] if sensors else edge)
        return found


def case_of(A, B=None, names=None, seed=0):
    rng = np.random.default_rng(seed)
    A = sp.csr_array(A, dtype=bool)
    n = A.shape[0]
    B = sp.csr_array((n, 0) if B is None else B, dtype=bool)
    rows, columns = sp.hstack([A, B]).nonzero()
    matching, used = np.full(n, -1), set()
    for k in rng.permutation(len(rows)):
        if matching[rows[k]] < 0 and columns[k] not in used:
            matching[rows[k]] = columns[k]
            used.add(columns[k])
    chosen = (matching < 0) | (rng.random(n) < 0.1)
    forbidden = ~chosen & (rng.random(n) < 0.3)
    names = names or [f"s{i}" for i in range(n)]
    return Case(A, B, names, matching, np.flatnonzero(chosen), np.flatnonzero(forbidden))


def random_case(n, seed=0, degree=1.6, longest_name=0):
    rng = np.random.default_rng(seed)
    m = int(degree * n)
    A = sp.csr_array((np.ones(m), rng.integers(0, n, (2, m))), shape=(n, n))
    B = rng.random((n, seed % 3)) < 1.5 / n
    names = [f"s{i}" + "_m" * rng.integers(longest_name // 2 + 1) for i in range(n)]
    return case_of(A, B, names, seed)


def chain(n):
    return case_of(np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1))
