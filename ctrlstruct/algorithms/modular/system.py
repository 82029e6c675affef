"""A linear system whose entries are integers modulo a prime, and its simulation.

Under random inputs, the outputs after n steps are independent until they span the range of
``[D CB CAB ...]``: their leading terms in the inputs form a Toeplitz matrix of free entries.
Earlier outputs lie in that range too, and mostly span it, so shorter simulations are tried first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.modular.arithmetic import Rows, multiply
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.algorithms.modular.pencil import Regular
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.compilation import LONG_WORK, sized
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_DENSE_RANK_STATES, MAX_SPARSE_RANK_WORK
from ctrlstruct.support.progress import Reporter, silently

_EXPECTED_STEPS = 200  # of a simulation, to decide whether compiling pays
_SHORT_WAITS = 3, 12, 50, 200, 800, 3200  # steps; fourfold, so that the failed ones waste little
_SHORT_RUN_WORK = 3 * 10**8  # may be spent on the outputs of a model that is past the limit


class Residues(NamedTuple):
    """A system modulo a prime below 2**31, as CSR arrays of int64."""

    prime: int
    A: Sparse
    B: Sparse
    untied: tuple[str, ...] = ()  # symbolic terms whose identities may have been lost
    C: Sparse = None  # with D, the targets, if there are any
    D: Sparse = None
    pencil: Regular | None = None  # has the factors of E, if there is one

    @property
    def cancellations(self) -> int:
        """How much more singular E is than its pattern shows."""
        return 0 if self.pencil is None else self.pencil.cancellations

    @property
    def traded(self) -> Mask:
        """The states that drive no others, and that have inputs of their own apart from B."""
        return np.zeros(self.A.shape[0], dtype=bool) if self.pencil is None else self.pencil.traded

    def solver(self) -> Rows:
        """Return the rows that solve with E in place. Without E there are none."""
        if self.pencil is None:
            return Rows(*(np.zeros(size, dtype=np.uint32) for size in (0, 1, 0, 0)))
        return self.pencil.E.solver()

    def dual(self) -> "Residues":
        """Return the transposed system, for one that has targets."""
        A, B, C, D = (sp.csr_array(matrix.T) for matrix in (self.A, self.C, self.B, self.D))
        pencil = self.pencil and self.pencil._replace(E=self.pencil.E.transposed())
        return self._replace(A=A, B=B, C=C, D=D, pencil=pencil)

    def ordinary(self, report: Reporter = silently) -> "Residues":
        """Return the system whose state is ``E x``, so that an input enters where it did."""
        if self.pencil is None:
            return self
        E, B = self.pencil.E, sp.csr_array(sp.hstack([self.B, self.pencil.last_inputs]))
        C = None if self.C is None else E.divide(self.C, report)
        return self._replace(A=E.divide(self.A, report), B=B, C=C, pencil=None)


class Run:
    """Steps a system with outputs, and lets the caller add to any of its equations."""

    def __init__(self, system: Residues) -> None:
        (self.n, self.inputs), self.prime = system.B.shape, system.prime
        self.outputs = system.C.shape[0]
        self._plant = Rows.of(sp.hstack([system.A, system.B], format="csr"), self.prime)
        self._sensors = Rows.of(sp.hstack([system.C, system.D], format="csr"), self.prime)
        self._solver = system.solver()
        self.work = self._plant.work + self._solver.work
        self._multiply = sized(multiply, min(_EXPECTED_STEPS * self.work, LONG_WORK))
        self._signals, self._next = np.zeros((2, self.n + self.inputs), dtype=np.uint32)

    @property
    def state(self) -> Ints:
        """The state, which the caller may set."""
        return np.asarray(self._signals[: self.n])

    def step(
        self, inputs: Ints | int = 0, equations: Ints | None = None, push: Ints | int = 0
    ) -> None:
        """Apply the inputs for one step, and add `push` to the `equations`."""
        self._signals[self.n :] = inputs
        self._multiply(self._plant, self._signals, self._next, self.prime)
        if equations is not None:
            self._next[equations] = (self._next[equations].astype(np.int64) + push) % self.prime
        if len(self._solver.order):
            self._multiply(self._solver, self._next, self._next, self.prime)
        self._signals, self._next = self._next, self._signals

    def output(self, inputs: Ints | int = 0) -> Ints:
        """Return the outputs in the present state, under the next step's inputs."""
        self._signals[self.n :], result = inputs, np.empty(self.outputs, dtype=np.uint32)
        self._multiply(self._sensors, self._signals, result, self.prime)
        return result.astype(np.int64)

    def excited(self, rng: np.random.Generator, equations: Ints | None = None) -> Iterator[Ints]:
        """Yield the outputs under random inputs: the system's own, or else new ones."""
        self.state[:] = 0
        while True:
            if equations is None:
                inputs = rng.integers(0, self.prime, self.inputs)
                output = self.output(inputs)
                self.step(inputs)
                yield output
            else:
                self.step(0, equations, rng.integers(0, self.prime, len(equations)))
                yield self.output()


def waits(run: Run) -> Iterator[int]:
    """Yield ever more steps to let pass before outputs are collected. The last is enough."""
    for wait in [*(wait for wait in _SHORT_WAITS if 2 * wait < run.n), run.n]:
        if wait * run.work > _SHORT_RUN_WORK and not is_affordable(run.n, run.n, run.work):
            raise ModelError(
                f"The targets depend on {run.n:,} states, and that model is too large for an exact "
                f"rank: states × (states + nonzeros) is {run.n * run.work:.1e}, and may be at most "
                f"{MAX_SPARSE_RANK_WORK:.0e} unless a few steps already prove a full rank."
            )
        yield wait


def absorb(span: Span, outputs: Iterator[Ints], wait: int, report: Reporter) -> None:
    """Let `wait` outputs pass, and add the next ones until one of them is nothing new."""
    for done in range(0 if span.is_everything else wait):
        next(outputs)
        report(done / wait)
    while not span.is_everything and span.add(next(outputs)):
        report(span.dimension / span.n)


def is_affordable(n: int, steps: int, step_work: int) -> bool:
    """Whether a model of n states may be stepped so often."""
    return n <= MAX_DENSE_RANK_STATES or steps * step_work <= MAX_SPARSE_RANK_WORK
