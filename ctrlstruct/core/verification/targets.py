"""The states or outputs that are to be steered, and the states on which they depend."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import ancestors
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.modular.arithmetic import Rows, multiply
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.algorithms.pencil import Pencil
from ctrlstruct.core.verification import limits
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.compilation import LONG_WORK, sized
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.progress import Reporter


@dataclass(frozen=True, eq=False)
class Targets:
    """Some states, or all the outputs."""

    indices: Ints  # sorted positions in `names`
    names: Names  # of all the states, or of the outputs
    are_outputs: bool

    @classmethod
    def of(cls, model: Model, targets: Any) -> "Targets":
        """Read the user's `targets`. A state that is listed twice counts once."""
        if isinstance(targets, str) and targets == "outputs":
            if not model.outputs:
                raise ModelError(
                    Text(Option("targets", "outputs"), " needs a model with outputs, but this ")
                    + "one has none. Give it a matrix C, or name the states to steer."
                )
            return cls(np.arange(len(model.outputs)), Names(model.outputs, noun="output"), True)
        indices = np.unique(model.names.locate_all(targets))
        if not len(indices):
            raise ModelError(Text(Option("targets"), " is empty: name at least one state."))
        return cls(indices, model.names, False)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def noun(self) -> str:
        """What a report calls one of them."""
        return "output" if self.are_outputs else "target"

    @property
    def are_all_states(self) -> bool:
        """Whether the question is just that of controllability."""
        return not self.are_outputs and len(self) == len(self.names)

    def listing(self) -> str:
        """Return their names as a phrase."""
        return self.names.listing(self.indices)


def singular_mass() -> ModelError:
    """Return the error for targets in a model with algebraic equations."""
    return ModelError(
        Text(Option("targets"), " needs a nonsingular E, but this one is singular. For index 1, ")
        + Text(Call("to_statespace"), " eliminates the algebraic variables.")
    )


def upstream(A: Sparse, E: Sparse | None, states: Ints) -> tuple[Ints, Ints]:
    """Return the equations, and as many states, that settle `states` whatever the others do."""
    if E is None:
        found = np.flatnonzero(ancestors(Graph.of(A), states))
        return found, found
    if len(maximum(Graph.of(E)).free_rows()):
        raise singular_mass()
    pencil = Pencil.of(A, E)
    equations = ancestors(pencil.links, pencil.equation_of[states])
    return np.flatnonzero(equations), np.flatnonzero(equations[pencil.equation_of])


# The range of ``[D CB CAB ...]`` modulo a prime, from a simulation under random inputs.
#
# After n steps, successive outputs are independent until they span that range: their leading terms
# in the inputs form a Toeplitz matrix of free entries. Earlier outputs lie in the range too, and
# mostly span it, so shorter simulations are tried first.

_STEPS = 200  # the number that a run is expected to take
_SHORT_WAITS = 3, 12, 50, 200, 800, 3200  # fourfold, so that the failed ones waste little


class Run:
    """Steps a system with outputs, and lets the caller add to any of its equations."""

    def __init__(self, system: Residues) -> None:
        (self.n, self.inputs), self.prime = system.B.shape, system.prime
        self.outputs = system.C.shape[0]
        self._plant = Rows.of(sp.hstack([system.A, system.B], format="csr"), self.prime)
        self._sensors = Rows.of(sp.hstack([system.C, system.D], format="csr"), self.prime)
        self._solver = system.solver()
        self.work = self._plant.work + self._solver.work
        self._multiply = sized(multiply, min(_STEPS * self.work, LONG_WORK))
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
    """Yield the waits to try in turn, until one would take too long. The last misses nothing."""
    for wait in [*(wait for wait in _SHORT_WAITS if 2 * wait < run.n), run.n]:
        if wait * run.work > limits.SHORT_RUN and not limits.allows(run.n, run.n, run.work):
            raise limits.too_far_upstream(run.n, run.work)
        yield wait


def absorb(span: Span, outputs: Iterator[Ints], wait: int, report: Reporter) -> None:
    """Let `wait` outputs pass, and add the next ones until one of them is nothing new."""
    for done in range(0 if span.is_everything else wait):
        next(outputs)
        report(done / wait)
    while not span.is_everything and span.add(next(outputs)):
        report(span.dimension / span.n)
