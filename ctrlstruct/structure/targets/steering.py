"""The test that devices steer the targets: a rank at random values modulo a prime.

A set of actuated states fails just when some combination of the targets depends on none of its
inputs. The states on which that combination does depend are a cut: every valid set holds one.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import CoveringTuning
from ctrlstruct.algorithms.covering.search import LinearRows
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import ancestors
from ctrlstruct.algorithms.modular.elimination import Span
from ctrlstruct.algorithms.modular.system import Residues, Run, absorb, waits
from ctrlstruct.core.candidates import Candidates, ones_at
from ctrlstruct.structure.incremental import IncrementalTest
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.budget import Budget

_STEPS_PER_SECOND = 5 * 10**8  # of a compiled loop
_CALL_STEPS = 10_000  # what a call from Python costs, in such steps
_FIRST_LOOK_AHEAD = 8  # time steps, from which a search of the graph may end a run early
_MOST_LAYERS = 12  # of the unrolled graph; further ones seldom tighten the bound
_MOST_EDGES = 12_000  # in them, which keeps an integer program to about a second


class Reachable(NamedTuple):
    """Some states, and the values of the targets that they reach with the model's own inputs."""

    states: Ints
    span: Span


class SteeringTest(IncrementalTest[Reachable]):
    """A full span is a proof; a set has failed only once it misses a cut.

    `owners` has the device that actuates each state of the system, or -1.
    """

    tuning = CoveringTuning(work=6, greedy_rounds=0, effort=0, last_effort=0)

    def __init__(self, system: Residues, owners: Ints, offer: Candidates, budget: Budget) -> None:
        super().__init__(
            offer.allowed & np.isin(np.arange(len(offer)), owners), offer.units, budget
        )
        offered = np.flatnonzero((owners >= 0) & self.allowed[owners])
        self._actuates = ones_at(offered, owners[offered], (len(owners), len(offer))).tocsc()
        self._system = system
        self._owners = owners
        self._offered = offered
        self._rng = np.random.default_rng(1)
        self._forward = Run(system)
        self._backward = Run(system.dual())
        factors = [] if system.pencil is None else [system.pencil.E.lower, system.pencil.E.upper]
        self._graph = Graph.of(sp.csr_array(sum(factors, system.A)))
        self._waits = waits(self._forward)
        self._wait = next(self._waits)
        self._has_inputs = bool(system.B.nnz + system.D.nnz)
        self._driven = np.diff(system.B.indptr) > 0
        self._sources = (np.diff(system.A.indptr) == 0) & ~self._driven & (system.pencil is None)
        self._sources[system.C.indices] = False
        self.start = Reachable(offered[:0], Span(self._forward.outputs, system.prime))
        self._absorb_own(self.start.span)

    def grown(self, reached: Reachable, devices: Sequence[int]) -> Reachable:
        """Return what can be steered with some more devices."""
        span = reached.span.copy()
        states = np.flatnonzero(np.isin(self._owners, devices))
        if len(states):
            self._absorb(span, self._forward.excited(self._rng, states))
        return Reachable(np.r_[reached.states, states], span)

    def is_full(self, reached: Reachable) -> bool:
        """Whether the span holds every value of the targets."""
        return reached.span.is_everything

    def missed_cut(self, reached: Reachable) -> Ints | None:
        """Return the devices that affect a combination of few targets, which is not steered."""
        found = self._unreachable_direction(reached, lambda span: span.normal(0))
        return None if found is None else self.learn(self._devices(found[1]))

    def additions(self, reached: Reachable, cut: Ints) -> list[int]:
        """Return the best device of the cut. When time is up, add all that enter a target too."""
        added = super().additions(reached, cut)
        if self.is_late:
            direct = reached.span.random_normal(self._rng).astype(bool) @ self._system.C
            added += self._devices(direct > 0).tolist() or cut.tolist()
        return added

    def out_of_reach(self) -> Ints:
        """Return the targets in the combinations that not even all allowed devices steer."""
        reached = self.grown(self.start, np.flatnonzero(self.allowed).tolist())
        found = self._unreachable_direction(reached, lambda span: span.random_normal(self._rng))
        return np.flatnonzero([] if found is None else found[0])

    def first(self) -> tuple[Mask, int]:
        """Return a valid set and a bound, both from the states that the last step needs.

        Even if the state before that step were free to choose, the targets might not be. Each new
        input then adds one dimension at most, so such sets form a matroid, and the greedy one is
        the cheapest. A source that is no target is not free: it stays at rest unless it is
        actuated, and then adds one dimension, a step later.
        """
        run = self._forward
        span = Span(run.outputs, run.prime)

        def from_anywhere() -> Iterator[Ints]:
            while True:
                run.state[:] = self._rng.integers(0, run.prime, run.n) * ~self._sources
                run.step(self._rng.integers(0, run.prime, run.inputs))
                yield run.output(self._rng.integers(0, run.prime, run.inputs))

        absorb(span, from_anywhere(), 0, self._listen)
        self._backward.state[:] = 0
        self._backward.step(span.random_normal(self._rng))
        helps = self._backward.state != 0
        self._backward.step()
        helps |= self._sources & (self._backward.state != 0)
        useful = self._offered[helps[self._offered]]
        chosen = np.zeros_like(self.allowed)
        missing = span.n - span.dimension
        for state in useful[np.argsort(self.costs[self._owners[useful]], kind="stable")]:
            if span.is_everything or self.is_late:
                break
            run.state[:] = 0
            run.step(0, np.array([state]), 1)
            if self._sources[state]:
                run.step()
            chosen[self._owners[state]] |= span.add(run.output())
        widest = np.bincount(self._owners[useful], minlength=1).max()
        if missing:
            self.learn(self._devices(helps), -(-missing // widest))
        bound = self.merit(chosen)[0] if widest == 1 else 0
        return self.improve(self.examine(chosen), 0), bound

    def rows(self) -> LinearRows:
        """Ask for disjoint paths to the targets, in the graph that has a layer for each time step.

        A minor of the targets' rows of the Kalman matrix is a sum over such paths. They do not
        always suffice, as the terms may cancel. A path may start anywhere before the last few
        layers. The variables after the devices are the flows along the edges.
        """
        system = self._system
        n, used = self._actuates.shape
        width = used + _MOST_EDGES
        actuated = sp.csr_array(self._actuates)
        actuated.resize(n, width)
        drivers = sp.hstack([system.A, system.B], format="csr")
        layer = sp.hstack([system.C, system.D], format="csr")
        # What each node of a layer has besides the edges into it, and what it must make up.
        balance = sp.csr_array((layer.shape[0], width))
        need = np.ones(layer.shape[0])
        rows, needs = [balance[:0]], [need[:0]]
        for _ in range(_MOST_LAYERS if system.pencil is None else 0):
            if not layer.shape[0] or used + layer.nnz > width:
                break
            edges = used + np.arange(layer.nnz)
            used += layer.nnz
            heads = np.repeat(np.arange(layer.shape[0]), np.diff(layer.indptr))
            tails, tail_of = np.unique(layer.indices, return_inverse=True)
            leaving = ones_at(tail_of, edges, (len(tails), width))
            rows += [balance + ones_at(heads, edges, balance.shape), -leaving]
            needs += [need, -np.ones(len(tails))]
            states = tails[tails < n]  # the model's own inputs come after them, and need nothing
            balance = actuated[states] - leaving[: len(states)]
            need = np.zeros(len(states))
            layer = drivers[states]
        return LinearRows(sp.vstack(rows, "csr", float)[:, :used], np.concatenate(needs))

    def _devices(self, states: Mask) -> Ints:
        return np.flatnonzero(states @ self._actuates)

    def _unreachable_direction(
        self, reachable: Reachable, pick: Callable[[Span], Ints]
    ) -> tuple[Ints, Mask] | None:
        """Return a combination of targets that no input affects, and the states that do.

        The span holds only what shows after a short wait. If that falls short of the truth, it is
        extended in place, and the wait is longer from then on.
        """
        states, span = reachable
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
        absorb(span, outputs, self._wait, self._listen)
        gain = span.dimension - before + 1
        steps = (self._wait + 2 * gain) * (self._forward.work + _CALL_STEPS)
        steps += gain * span.dimension * (span.n - before) // 4
        self.budget.work += steps / _STEPS_PER_SECOND

    def _listen(self, share: float) -> None:
        """Stop if the caller has gone."""
        self.budget.interrupt()

    def _influences(self, normal: Ints, actuated: Ints) -> Mask | None:
        """Return the states that affect a combination of targets, or None if an input does."""
        run = self._backward
        influences = np.zeros(run.n, dtype=bool)
        run.state[:] = 0
        if run.output(normal).any():
            return None
        run.step(normal)
        for steps in count(1):
            self.budget.interrupt()
            self.budget.work += 2 * (run.work + _CALL_STEPS) / _STEPS_PER_SECOND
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
