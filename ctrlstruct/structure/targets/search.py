"""A condition that every valid set meets, as an integer program.

Unroll the graph in time, with a copy of each state and input for each step. A minor of the
targets' rows of the Kalman matrix is a sum over sets of disjoint paths from the inputs to the
targets, so a full rank needs such paths. They do not always suffice, as the terms may cancel.
Only the last few steps are unrolled, and a path may start anywhere before them.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.highs import Program, solve
from ctrlstruct.algorithms.modular.system import Residues
from ctrlstruct.core.candidates import ones_at
from ctrlstruct.structure.targets.steering import Reachable, TargetRank
from ctrlstruct.support.arrays import Floats, Ints, Sparse
from ctrlstruct.support.progress import Reporter

_MOST_STEPS = 12  # further steps seldom tighten the bound
_MOST_EDGES = 12_000  # keeps a program to about a second
_MOST_NODES = 50  # of the solver's search


class Linking:
    """The variables are whether each state is actuated, then the flow along each edge."""

    def __init__(self, system: Residues) -> None:
        n = self._n = system.A.shape[0]
        drivers = sp.hstack([system.A, system.B], format="csr")
        layer = sp.hstack([system.C, system.D], format="csr")
        width = n + _MOST_EDGES
        self._rows: list[Sparse] = []
        self._needs: list[Floats] = []
        # What each node of a layer has besides the edges into it, and what it must make up.
        balance, need, used = sp.csr_array((layer.shape[0], width)), np.ones(layer.shape[0]), n
        for _ in range(_MOST_STEPS if system.pencil is None else 0):
            if not layer.shape[0] or used + layer.nnz > width:
                break
            edges, used = np.arange(used, used + layer.nnz), used + layer.nnz
            heads = np.repeat(np.arange(layer.shape[0]), np.diff(layer.indptr))
            tails, tail_of = np.unique(layer.indices, return_inverse=True)
            leaving = ones_at(tail_of, edges, (len(tails), width))
            self._rows += [balance + ones_at(heads, edges, balance.shape), -leaving]
            self._needs += [need, -np.ones(len(tails))]
            states = tails[tails < n]  # the model's own inputs come after them, and need nothing
            actuated = ones_at(np.arange(len(states)), states, (len(states), width))
            balance, need = actuated - leaving[: len(states)], np.zeros(len(states))
            layer = drivers[states]
        self._width = used

    def solve(self, costs: Floats, cuts: Sparse) -> tuple[Ints | None, float]:
        """Return a cheap set that meets the `cuts` too, if one is found, and a bound on any.

        A state of infinite cost is forbidden.
        """
        n, flows = self._n, np.zeros(self._width - self._n)
        cuts = sp.csr_array((cuts.data, cuts.indices, cuts.indptr), (cuts.shape[0], self._width))
        allowed = np.isfinite(costs)
        program = Program(
            objective=np.r_[np.where(allowed, costs, 0), flows],
            matrix=sp.vstack(
                [cuts, *(rows[:, : self._width] for rows in self._rows)], "csr", float
            ),
            needs=np.concatenate([np.ones(cuts.shape[0]), *self._needs]),
            least=np.zeros(self._width),
            most=np.r_[allowed, flows + 1],
            whole=np.r_[np.ones(n), flows],
        )
        found = solve(program, _MOST_NODES, float("inf"))
        return None if found.values is None else np.flatnonzero(found.values[:n] > 0.5), found.bound


# The cuts found so far, and the least weight of a set that meets them all.

_WORK_PER_CUT = 500  # a step of Python, in the steps of a compiled loop
_MOST_ENTRIES = 50_000  # of the cuts in an integer program


class CutPool:
    """Sets of allowed states, of each of which a valid set holds one.

    A valid set also holds as many `useful` states as are in `first`, and they weigh no less.
    In branching, a set of states is an integer, with the lighter states at the lower bits.
    """

    def __init__(
        self, n: int, weights: dict[int, int], useful: list[int], first: list[int]
    ) -> None:
        self._lightest = sorted(weights, key=weights.__getitem__)
        self._weights = [weights[state] for state in self._lightest]
        self._place = np.full(n, -1)
        self._place[self._lightest] = np.arange(len(weights))
        self._cuts: dict[int, Ints] = {}
        self._newest: Ints = np.empty(0, dtype=np.intp)
        self._hits = np.zeros(n)
        self._useful, self._first = self._bits(useful), [weights[state] for state in first]
        self.work = 0  # done so far
        # Roughly the weights, as floats of any range: they guide the search, and decide nothing.
        self._costs = np.full(n, np.inf)
        self._costs[self._lightest] = [max(w / self._weights[-1], 1e-300) for w in self._weights]

    def add(self, states: Ints) -> None:
        """Keep the allowed states of a cut."""
        self._newest = states[self._place[states] >= 0]
        self._cuts[self._bits(self._newest)] = self._newest
        self._hits[self._newest] += 1

    def best_of_newest(self) -> int:
        """Return the state of the newest cut that is in most cuts for its weight."""
        cut = self._newest
        return int(cut[np.argmin(self._costs[cut] / self._hits[cut])])

    def needed(self, chosen: Sequence[int]) -> set[int]:
        """Return the chosen states that are alone in some cut."""
        held = self._bits(chosen)
        return {self.state(bits & held) for bits in self._cuts if (bits & held).bit_count() == 1}

    def rows(self) -> Sparse:
        """Return the smallest cuts, as rows."""
        cuts = sorted(self._cuts.values(), key=len)
        indptr = np.cumsum([0, *map(len, cuts)])
        indptr = indptr[indptr <= _MOST_ENTRIES]
        indices = np.concatenate([self._newest[:0], *cuts[: len(indptr) - 1]])
        shape = len(indptr) - 1, len(self._place)
        return sp.csr_array((np.ones(len(indices)), indices, indptr), shape)

    def bound(self) -> int:
        """Return a weight that every valid set reaches."""
        return self.remaining_weight([], 0)[0] or 0

    def remaining_weight(self, chosen: Sequence[int], banned: int) -> tuple[int | None, int]:
        """Return the least weight still to add, None if none will do, and a smallest open cut."""
        self.work += _WORK_PER_CUT * (len(self._cuts) + 50)
        held = self._bits(chosen)
        cuts = sorted((bits & ~banned for bits in self._cuts if not bits & held), key=int.bit_count)
        missing = len(self._first) - (held & self._useful).bit_count()
        useful = self._useful & ~held & ~banned
        if (cuts and not cuts[0]) or useful.bit_count() < missing:
            return None, 0
        of_useful = sum(self._first[: max(missing, 0)])
        more = max(self._disjoint(cuts, 0), of_useful + self._disjoint(cuts, useful))
        return more, cuts[0] if cuts else 0

    def state(self, bits: int) -> int:
        """Return the lightest state of a set."""
        return self._lightest[self.bit(bits).bit_length() - 1]

    @staticmethod
    def bit(bits: int) -> int:
        """Return the set of just that state."""
        return bits & -bits

    def _disjoint(self, cuts: list[int], used: int) -> int:
        """Add up the lightest states of cuts that meet neither each other nor `used`."""
        total = 0
        for bits in cuts:
            if not bits & used:
                used |= bits
                total += self._weights[self.bit(bits).bit_length() - 1]
        return total

    def _bits(self, states: Sequence[int] | Ints) -> int:
        marked = np.zeros(len(self._lightest), dtype=bool)
        marked[self._place[np.asarray(states, dtype=np.intp)]] = True
        return int.from_bytes(np.packbits(marked, bitorder="little").tobytes(), "little")


# Search for a cheap set of states that steers the targets, as an implicit hitting set problem.
#
# The method is that of Moreno-Centeno and Karp (Oper. Res. 61, 2013). Every set that fails yields a
# cut: some states, of which each valid set holds one. The cuts bound the cost of any set from
# below.
# A greedy set is improved by an integer program, and then by branch and bound.

# Budgets are in the steps of a compiled loop, so that the same call gives the same answer.
_BRANCH_WORK = 10**9  # a second or two
_MOST_PROGRAMS = 6  # later ones seldom raise the bound
_LARGEST_COST = 10**4  # sums of such costs are exact within the tolerance of HiGHS
_SOLVER_ERROR = 1e-7, 1e-4  # relative and absolute: how far HiGHS may overstate a bound
_TIE_WORK = _BRANCH_WORK // 20  # once the cost is proved least, for a smaller set of that cost


class TargetSearch:
    """The search among the allowed states: the keys of `weights`.

    A weight is `scale` times the cost, plus a little that breaks ties.
    """

    def __init__(
        self,
        rank: TargetRank,
        linking: Linking,
        weights: dict[int, int],
        scale: int,
        rng: np.random.Generator,
        report: Reporter,
    ) -> None:
        self._rank, self._weights, self._rng, self._report = rank, weights, rng, report
        self._linking, self._scale, self._least_cost = linking, scale, 0
        lightest = sorted(weights, key=weights.__getitem__)
        useful, self._first = rank.last_step(lightest)
        self._cuts = CutPool(rank.n, weights, useful, self._first)

    def solve(self, hint: list[int] | None) -> tuple[list[int], int]:
        """Return the best set found, and a lower bound on the cost of any. A set must exist.

        The result is no heavier than `hint`, which is known to work.
        """
        self._report(0.1)
        best = self._prune(self._complete(self._first))
        if hint is not None and self._weight(hint) < self._weight(best):
            best = self._prune(hint)
        self._report(0.2)
        return self._branch(self._by_integer_program(best))

    def _weight(self, states: Sequence[int]) -> int:
        return sum(self._weights[state] for state in states)

    def _fails(self, reachable: Reachable) -> bool:
        """Test a set, and keep the cut that it misses."""
        if (cut := self._rank.cut(reachable)) is not None:
            self._cuts.add(cut)
        return cut is not None

    def _complete(self, states: list[int]) -> list[int]:
        """Add states until the set works, each time the one in most cuts for its weight."""
        reachable = self._rank.with_states(self._rank.start, states)
        while self._fails(reachable):
            reachable = self._rank.with_states(reachable, [self._cuts.best_of_newest()])
        return reachable.states

    def _prune(self, chosen: list[int]) -> list[int]:
        """Drop the states that the others make needless, by halving: the heaviest first."""
        with_states = self._rank.with_states

        def needed(reachable: Reachable, states: list[int]) -> list[int]:
            if len(states) <= 1 or reachable.span.is_everything:
                return states if states and self._fails(reachable) else []
            heavy, light = states[: len(states) // 2], states[len(states) // 2 :]
            kept = needed(with_states(reachable, light), heavy)
            return kept + needed(with_states(reachable, kept), light)

        certain = self._cuts.needed(chosen)
        rest = sorted(set(chosen) - certain, key=lambda s: (-self._weights[s], s))
        base = with_states(self._rank.start, sorted(certain))
        return sorted([*certain, *needed(base, rest)])

    def _is_cheapest(self, states: list[int]) -> bool:
        cost, bound = self._weight(states) // self._scale, self._cuts.bound() // self._scale
        return cost <= max(bound, self._least_cost)

    def _by_integer_program(self, best: list[int]) -> list[int]:
        """Solve the integer program and complete its set, again with the cuts that this yields."""
        units = {state: weight // self._scale for state, weight in self._weights.items()}
        # Larger costs are rounded down, which keeps the bound true and the solver's sums exact.
        step = max(units.values(), default=0) // _LARGEST_COST + 1
        costs = np.full(self._rank.n, np.inf)
        costs[list(units)] = [unit // step for unit in units.values()]
        for done in range(_MOST_PROGRAMS):
            if self._is_cheapest(best):
                break
            found, bound = self._linking.solve(costs, self._cuts.rows())
            relative, absolute = _SOLVER_ERROR
            self._least_cost = max(self._least_cost, step * ceil(bound * (1 - relative) - absolute))
            if found is None:
                break
            best = min(best, self._prune(self._complete(found.tolist())), key=self._weight)
            self._report(0.2 + 0.7 * (done + 1) / _MOST_PROGRAMS)
        return best

    def _branch(self, best: list[int]) -> tuple[list[int], int]:
        """Branch on the states of a cut. Return the best set, and a bound."""
        rank, cuts, least = self._rank, self._cuts, self._weight(best)
        stop = rank.work + cuts.work + (_TIE_WORK if self._is_cheapest(best) else _BRANCH_WORK)
        stack: list[tuple[list[int], int]] = [([], 0)]  # the states taken, and those ruled out
        while stack and rank.work + cuts.work < stop:
            self._report(0.9)
            chosen, banned = stack.pop()
            more, options = cuts.remaining_weight(chosen, banned)
            if more is None or self._weight(chosen) + more >= least:
                continue
            if options:
                stack += [
                    (chosen, banned | cuts.bit(options)),
                    ([*chosen, cuts.state(options)], banned),
                ]
            elif self._fails(rank.with_states(rank.start, chosen)):
                stack.append((chosen, banned))
            else:
                best = self._prune(chosen)
                least = self._weight(best)
        bound = max(cuts.bound() // self._scale, self._least_cost)
        return best, min(least // self._scale, bound) if stack else least // self._scale
