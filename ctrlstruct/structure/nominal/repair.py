"""The test that a set of devices controls a system modulo a prime, for the search.

The rank of ``[B AB A²B ...]`` is submodular in the set, so the greedy method (Wolsey,
Combinatorica 2, 1982) completes a set well. Where k independent eigenvectors of one mode are left
uncontrolled, every valid set has k channels that act on what is left: those are the cuts.
Every decision rests on ranks, so the result does not depend on the random numbers.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from ctrlstruct.algorithms.covering.implicit import CoveringTuning
from ctrlstruct.algorithms.modular.elimination import Subspace, combine, dense_column
from ctrlstruct.algorithms.modular.wiedemann import Recurrence
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.structure.incremental import IncrementalTest
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget

_VECTOR_WORK = 5e-5  # nominal seconds to reduce one vector of a small model
_OVERHEAD_STATES = 150  # up to this size, that time is mostly overhead


class RankTest(IncrementalTest[list[Subspace]]):
    """A set must control each reading of the model's floats, so there is a subspace for each.

    The inputs of `whole` are the model's `own`, and then every channel on offer.
    """

    tuning = CoveringTuning(work=3)

    def __init__(self, whole: Entries, own: int, offer: Candidates, budget: Budget) -> None:
        super().__init__(offer.allowed, offer.units, budget)
        self._channels = offer.channels
        self._rng = np.random.default_rng()
        self._systems = [reading.draw(self._rng) for reading in whole.readings()]
        self._vector_work = _VECTOR_WORK * (1 + (whole.n / _OVERHEAD_STATES) ** 2)
        self._columns = []
        self.start = []
        end = own + offer.channels.starts[-1]
        for system in self._systems:
            self._columns.append(system.B[:, own:end].tocsc())
            subspace = Subspace(system.A, system.prime)
            subspace.drive_all(system.B[:, np.r_[:own, end : system.B.shape[1]]])  # E may add some
            self.start.append(subspace)

    def out_of_reach(self) -> Ints:
        """Return the states in the modes that not even all the allowed devices control."""
        reached = self.grown(self.start, np.flatnonzero(self.allowed).tolist())
        normals = [subspace.random_normal(self._rng) for subspace in reached]
        return np.flatnonzero(np.any(normals, axis=0))

    def grown(self, reached: list[Subspace], devices: Sequence[int]) -> list[Subspace]:
        """Drive a copy of each subspace by the devices' columns."""
        larger = [subspace.copy() for subspace in reached]
        for subspace, columns in zip(larger, self._columns, strict=True):
            for channel in self._channels.of(np.array(devices, dtype=np.intp)):
                self._drive(subspace, dense_column(columns, channel))
        return larger

    def is_full(self, reached: list[Subspace]) -> bool:
        """Whether every reading is controlled."""
        return all(subspace.is_everything for subspace in reached)

    def missed_cut(self, reached: list[Subspace]) -> Ints | None:
        """Return the devices that would raise the lowest rank."""
        if self.is_full(reached):
            return None
        subspace, reading = self._lowest(reached)
        columns = self._columns[reading]
        terms = columns.copy()
        terms.data = columns.data * subspace.random_normal(self._rng)[columns.indices]
        terms.data %= subspace.prime
        acts = terms.sum(axis=0) % subspace.prime != 0
        devices = np.flatnonzero(self._channels.summed(acts))
        channels = 1 if self.is_late else self._multiplicity(subspace)
        return self.learn(devices, -(-channels // self._channels.widths[devices].max()))

    def additions(self, reached: list[Subspace], cut: Ints) -> list[int]:
        """Return the device whose best channel gains most for its price, and so on until done.

        Gains only fall, so one is updated only when it might win.
        """
        subspace, reading = self._lowest(reached)
        subspace = subspace.copy()
        A = self._systems[reading].A.astype(np.int32).toarray()
        owners = self._channels.spread(np.arange(len(self.allowed)))
        missing = subspace.n - subspace.dimension
        heap = [(self.prices[owners[at]] / missing, -missing, at) for at in self._channels.of(cut)]
        heapq.heapify(heap)
        oracle = _GainOracle(A, subspace, self._rng)
        added: list[int] = []
        while not (subspace.is_everything or self.is_late):
            _, negated_gain, channel = heapq.heappop(heap)
            column = dense_column(self._columns[reading], channel)
            gain = oracle.gain(column, min(-negated_gain, subspace.n - subspace.dimension))
            self.budget.work += _VECTOR_WORK * (1 + gain / _OVERHEAD_STATES)
            self.budget.interrupt()
            if gain == -negated_gain:
                added.append(owners[channel])
                self._drive(subspace, column)
                oracle = _GainOracle(A, subspace, self._rng)
            elif gain:
                heapq.heappush(heap, (self.prices[owners[channel]] / gain, -gain, channel))
        return added or super().additions(reached, cut)

    def _lowest(self, reached: list[Subspace]) -> tuple[Subspace, int]:
        reading = int(np.argmin([subspace.dimension for subspace in reached]))
        return reached[reading], reading

    def _drive(self, subspace: Subspace, column: Ints) -> int:
        gain = subspace.drive(column)
        self.budget.work += (1 + gain) * self._vector_work
        self.budget.interrupt()
        return gain

    def _multiplicity(self, subspace: Subspace) -> int:
        """Return the largest geometric multiplicity among the modes outside the subspace.

        That is the number of inputs needed if each may drive every state.
        """
        larger = subspace.copy()
        inputs = 0
        while not larger.is_everything:
            inputs += self._drive(larger, self._rng.integers(0, larger.prime, larger.n)) > 0
        return inputs


class _GainOracle:
    """Tells any column's gain from one sequence of vectors, ``cᵀAᵗ`` for c normal to a subspace.

    Times a column b, that sequence is what c sees of an impulse along b. The length of its
    shortest recurrence is the number of new dimensions that b controls.
    """

    def __init__(self, A: Ints, subspace: Subspace, rng: np.random.Generator) -> None:
        self._A, self._prime = A, subspace.prime
        self._rows = subspace.random_normal(rng)[None].astype(np.uint32)

    def gain(self, column: Ints, most: int) -> int:
        """Return the gain of a column, which is known to be at most `most`."""
        if len(self._rows) < 2 * most:
            rows = list(self._rows.astype(np.int64))
            while len(rows) < 2 * most:
                rows.append(combine(rows[-1], self._A, 0, self._prime))
            self._rows = np.array(rows, dtype=np.uint32)
        entered = np.flatnonzero(column)
        terms = self._rows[: 2 * most, entered].astype(np.int64) * column[entered] % self._prime
        seen = (terms.sum(axis=1) % self._prime).astype(np.uint32)
        return Recurrence(seen, self._prime).read(2 * most)
