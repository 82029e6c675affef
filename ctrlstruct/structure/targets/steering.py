"""The rank of the targets' rows of the Kalman matrix, at random values modulo a prime.

A set of actuated states fails just when some combination of the targets depends on none of its
inputs. The states on which that combination does depend are a cut: every valid set holds one.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import ancestors
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.core.verification.targets import Run, absorb, waits
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.progress import Reporter

_CALL_WORK = 10_000  # what a call from Python costs, in the steps of a compiled loop
_FIRST_LOOK_AHEAD = 8  # steps, from which a search of the graph may end a run early


class Reachable(NamedTuple):
    """Some states, and the values of the targets that they reach with the model's own inputs."""

    states: list[int]
    span: Span


class TargetRank:
    """The test of sets. A full span is a proof; a set has failed only once it misses a cut."""

    def __init__(self, system: Residues, rng: np.random.Generator, report: Reporter) -> None:
        self._rng = rng
        self._report: Reporter = lambda share: report(0)  # only to hear a stop
        self._forward, self._backward = Run(system), Run(system.dual())
        factors = [] if system.pencil is None else [system.pencil.E.lower, system.pencil.E.upper]
        self._graph = Graph.of(sp.csr_array(sum(factors, system.A)))
        self._waits = waits(self._forward)
        self._wait = next(self._waits)
        self.n, self.work = self._forward.n, 0  # the work done so far
        self.start = Reachable([], Span(self._forward.outputs, system.prime))
        self._has_inputs = bool(system.B.nnz + system.D.nnz)
        self._driven = np.diff(system.B.indptr) > 0
        self._sources = (np.diff(system.A.indptr) == 0) & ~self._driven & (system.pencil is None)
        self._sources[system.C.indices] = False
        self._absorb_own(self.start.span)

    def with_states(self, reachable: Reachable, states: Sequence[int]) -> Reachable:
        """Return what can be steered once `states` are actuated too."""
        span = reachable.span.copy()
        if states:
            self._absorb(span, self._forward.excited(self._rng, np.array(states)))
        return Reachable([*reachable.states, *states], span)

    def cut(self, reachable: Reachable) -> Ints | None:
        """Return a cut that the states miss, or None if they work."""
        found = self._unreachable_direction(reachable, lambda span: span.normal(0))
        return None if found is None else np.flatnonzero(found[1])

    def out_of_reach(self, states: Sequence[int]) -> Ints:
        """Return the targets in the combinations that `states` cannot steer."""
        reachable = self.with_states(self.start, states)
        found = self._unreachable_direction(reachable, lambda span: span.random_normal(self._rng))
        return np.flatnonzero([] if found is None else found[0])

    def last_step(self, order: Sequence[int]) -> tuple[list[int], list[int]]:
        """Return the states that can help in the last step, and the first of them that suffice.

        Even if the state before that step were free to choose, the targets might not be. Each new
        input then adds one dimension at most, so such sets form a matroid, and no set that works
        comes earlier in `order` than the one returned. A source that is no target is not free:
        it stays at rest unless it is actuated, and then adds one dimension, a step later.
        """
        run, span = self._forward, Span(self._forward.outputs, self._forward.prime)

        def from_anywhere() -> Iterator[Ints]:
            while True:
                run.state[:] = self._rng.integers(0, run.prime, run.n) * ~self._sources
                run.step(self._rng.integers(0, run.prime, run.inputs))
                yield run.output(self._rng.integers(0, run.prime, run.inputs))

        absorb(span, from_anywhere(), 0, self._report)
        self._backward.state[:] = 0
        self._backward.step(span.random_normal(self._rng))
        helps = self._backward.state != 0
        self._backward.step()
        helps |= self._sources & (self._backward.state != 0)
        useful, needed = [state for state in order if helps[state]], []
        for state in useful:
            run.state[:] = 0
            run.step(0, np.array([state]), 1)
            if self._sources[state]:
                run.step()
            if not span.is_everything and span.add(run.output()):
                needed.append(state)
            self._report(0)
        return useful, needed

    def _unreachable_direction(
        self, reachable: Reachable, pick: Callable[[Span], Ints]
    ) -> tuple[Ints, Mask] | None:
        """Return a combination of targets that no input affects, and the states that do.

        The span holds only what shows after a short wait. If that falls short of the truth, it is
        extended in place, and the wait is longer from then on.
        """
        states, span = np.array(reachable.states, dtype=np.intp), reachable.span
        while not span.is_everything:
            if (influences := self._influences(normal := pick(span), states)) is not None:
                return normal, influences
            before = span.dimension
            self._absorb_own(span)
            self._absorb(span, self._forward.excited(self._rng, states))
            if span.dimension == before:
                self._wait = next(self._waits, self._wait)
        return None

    def _absorb_own(self, span: Span) -> None:
        if self._has_inputs:
            self._absorb(span, self._forward.excited(self._rng))

    def _absorb(self, span: Span, outputs: Iterator[Ints]) -> None:
        before = span.dimension
        absorb(span, outputs, self._wait, self._report)
        gain = span.dimension - before + 1
        self.work += (self._wait + 2 * gain) * (self._forward.work + _CALL_WORK)
        self.work += gain * span.dimension * (span.n - before) // 4

    def _influences(self, normal: Ints, actuated: Ints) -> Mask | None:
        """Return the states that affect a combination of targets, or None if an input does."""
        run, influences = self._backward, np.zeros(self._backward.n, dtype=bool)
        run.state[:] = 0
        if run.output(normal).any():
            return None
        run.step(normal)
        for steps in count(1):
            self._report(0)
            self.work += 2 * (run.work + _CALL_WORK)
            influences |= (now := run.state != 0)
            if now[actuated].any() or (self._has_inputs and run.output().any()):
                return None
            # With more vectors than places, one depends on the earlier, and so do all to come.
            if not now.any() or steps > np.count_nonzero(influences):
                break
            if steps >= _FIRST_LOOK_AHEAD and steps.bit_count() == 1:
                ahead = ancestors(self._graph, np.flatnonzero(now))
                if influences[ahead].all() and not ahead[self._driven].any():
                    break
            run.step()
        return influences
