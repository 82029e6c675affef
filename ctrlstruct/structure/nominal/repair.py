"""Search for a cheap set of states, or candidates, that controls a system modulo a prime.

The rank of ``[B AB A²B ...]`` is submodular in the set, so this is a submodular covering problem:
the greedy method (Wolsey, Combinatorica 2, 1982) gives a set, and branch and bound improves it.
Every decision rests on ranks, so the result does not depend on the random numbers.
"""

import heapq
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np

from ctrlstruct.algorithms.modular.elimination import Subspace, combine, dense_column
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.algorithms.modular.wiedemann import Recurrence
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.progress import Reporter

_SEARCH_BUDGET = 40_000  # vectors reduced, for a small model: about two seconds
_SMALL = 150  # states, up to which the time of a reduction is mostly overhead


class SubmodularCover:
    """The search, among the allowed states: the keys of `weights`, which are positive.

    A state stands for its column of `offer`, so it may as well be a candidate.
    """

    def __init__(
        self,
        system: Residues,
        offer: Sparse,
        weights: dict[int, int],
        rng: np.random.Generator,
        report: Reporter,
    ) -> None:
        self._offer, self._weights, self._rng, self._report = offer.tocsc(), weights, rng, report
        self._A = system.A.astype(np.int32).toarray()
        self._start = Subspace(system.A, system.prime)
        self._start.drive_all(system.B)
        self._n = self._start.n
        self._budget = _SEARCH_BUDGET / (1 + (self._n / _SMALL) ** 2)

    def controls(self, states: Sequence[int]) -> bool:
        """Whether `states`, with the system's own inputs, control everything."""
        return self._with(self._start, states).is_everything

    def out_of_reach(self) -> Ints:
        """Return the states in the modes that not even all the allowed states control."""
        return np.flatnonzero(self._with(self._start, list(self._weights)).random_normal(self._rng))

    def weight(self, states: Sequence[int]) -> int:
        """Return the total weight of `states`."""
        return sum(self._weights[state] for state in states)

    def solve(self, hint: Sequence[int], bound: int) -> tuple[list[int], int]:
        """Return the best set found, and a lower bound on the weight of any.

        `hint` is a good set to grow from, and `bound` is known already. A set must exist.
        """
        gains = self._gains()
        lightest = sorted(gains, key=self._weights.__getitem__)
        missing = self._n - self._start.dimension
        by_gain = sum(
            total < missing for total in accumulate(sorted(gains.values())[::-1], initial=0)
        )
        bound = max(bound, self.weight(lightest[: max(by_gain, self._multiplicity(self._start))]))

        best = self._prune(self._greedy([], gains))
        if self.weight(best) > bound:
            best = min(best, self._prune(self._greedy(list(hint), gains)), key=self.weight)
        if self.weight(best) > bound:
            best, finished = self._search(lightest, best, bound)
            bound = self.weight(best) if finished else bound
        return best, bound

    def _with(self, subspace: Subspace, states: Sequence[int]) -> Subspace:
        larger = subspace.copy()
        for state in states:
            larger.drive(dense_column(self._offer, state))
        return larger

    def _multiplicity(self, subspace: Subspace) -> int:
        """Return the largest geometric multiplicity among the modes outside the subspace.

        That is the number of inputs needed if each may drive every state.
        """
        larger, inputs = subspace.copy(), 0
        while not larger.is_everything:
            inputs += larger.drive(self._rng.integers(0, larger.prime, self._n)) > 0
        return inputs

    def _gains(self) -> dict[int, int]:
        """Return what each state would add to the system's own inputs, where that is anything."""
        probe, most = _GainOracle(self._A, self._start, self._rng), self._n - self._start.dimension
        gains = {}
        for state in self._weights:
            gains[state] = probe.gain(dense_column(self._offer, state), most)
            self._report(len(gains) / len(self._weights) / 2)
        return {state: gain for state, gain in gains.items() if gain}

    def _greedy(self, chosen: list[int], gains: dict[int, int]) -> list[int]:
        """Add the state with the best gain for its weight, updating only gains that might win."""
        subspace = self._with(self._start, chosen)
        heap = [
            (Fraction(-gain, self._weights[state]), state, gain) for state, gain in gains.items()
        ]
        heapq.heapify(heap)
        probe = _GainOracle(self._A, subspace, self._rng)
        while not subspace.is_everything:
            _, state, old_gain = heapq.heappop(heap)
            most = min(old_gain, self._n - subspace.dimension)
            gain = probe.gain(dense_column(self._offer, state), most)
            if gain == old_gain:
                chosen.append(state)
                subspace = self._with(subspace, [state])
                self._report(0.5 + 0.3 * subspace.dimension / self._n)
                probe = _GainOracle(self._A, subspace, self._rng)
            elif gain:
                heapq.heappush(heap, (Fraction(-gain, self._weights[state]), state, gain))
        return chosen

    def _prune(self, chosen: list[int]) -> list[int]:
        """Drop the states that the others make needless, heaviest first, by halving."""

        def needed(subspace: Subspace, states: list[int]) -> list[int]:
            if subspace.is_everything or len(states) == 1:
                return [] if subspace.is_everything else states
            heavy, light = states[: len(states) // 2], states[len(states) // 2 :]
            kept = needed(self._with(subspace, light), heavy)
            return kept + needed(self._with(subspace, kept), light)

        return needed(self._start, sorted(chosen, key=self._weights.__getitem__, reverse=True))

    def _search(self, lightest: list[int], best: list[int], bound: int) -> tuple[list[int], bool]:
        """Branch and bound. Return the best set, and whether it is proved to be."""
        budget = self._budget
        # Each entry: a set, its subspace, how many more states it needs, and the next to try.
        stack = [(lightest[:0], self._start, self._multiplicity(self._start), 0)]
        while stack and self.weight(best) > bound:
            chosen, subspace, more, at = stack.pop()
            rest = lightest[at : at + more]
            if len(rest) < more or self.weight(chosen + rest) >= self.weight(best):
                continue
            budget -= 2 + self._n - subspace.dimension
            if budget < 0:
                return best, False
            stack.append((chosen, subspace, more, at + 1))
            larger = self._with(subspace, [lightest[at]])
            if larger.is_everything:
                best = [*chosen, lightest[at]]
            elif larger.dimension > subspace.dimension:
                stack.append(([*chosen, lightest[at]], larger, self._multiplicity(larger), at + 1))
        return best, True


class _GainOracle:
    """Tells any state's gain from one sequence of vectors, ``cᵀAᵗ`` for c normal to a subspace.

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
