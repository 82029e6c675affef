"""Few, or cheap, states to measure so that the targets are determined."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import CoveringTuning, MonotoneTest, cheapest_set
from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import reach
from ctrlstruct.algorithms.graphs.hidden import (
    BOTH,
    DERIVATIVE,
    UNKNOWN,
    VALUE,
    Solutions,
    used_equations,
)
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, choose
from ctrlstruct.core.verification.targets import SensedTargets, singular_mass
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.model.roles import without_disturbances
from ctrlstruct.structure.targets.guarantee import ForTargets, starts
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import check_time_limit, warn
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import SENSORS

_CALL_WORK = 1e-3  # nominal seconds for the test of a small model
_ENTRY_WORK = 2e-7  # and for each further entry
_MOST_CUTS = 30  # from one test; each takes a search of the graph


def target_sensors(
    model: Any,
    C: Any = None,
    *,
    targets: Any,
    unknown_inputs: bool = False,
    candidates: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find few states to measure so that their signals determine the targets.

    The set works for almost all values of the nonzeros. The problem is NP-hard, so it may not be
    the best: see `Selection.optimal`.

    Parameters
    ----------
    model, C, candidates, forbidden, cost, keep_outputs, time_limit, tol
        As in `minimum_sensors`.
    targets : state, iterable of states, boolean mask or "outputs"
        The states to determine, or the model's performance outputs.
    unknown_inputs : bool, default False
        Whether the targets must be determined whatever the model's disturbances do. By default
        they are taken as known, as its other inputs always are.

    Returns
    -------
    Selection
        Of sensors, each with an output of its own. If every state is a target and no input is
        unknown, the result is that of `minimum_sensors`.

    Raises
    ------
    InfeasibleError
        If no set of allowed states, or candidates, will do. It names the targets at fault.
    ModelError
        If there are no targets, or if E is singular whatever the values.

    See Also
    --------
    verify : With `sensors` and `targets`, the test at the model's own values.
    target_inputs : States to actuate so that targets can be steered.
    minimum_sensors : The fewest states to determine them all.

    Notes
    -----
    The targets F x are determined if ``rank [O; F] = rank O``, where O is the observability
    matrix: every motion that the sensors miss leaves the targets at zero. This is not the dual of
    `target_inputs`. The signals may have to be differentiated, and the other states may stay
    hidden. A weighted matching tests each set, and the certificate takes the exact rank.

    Examples
    --------
    >>> tank = cs.as_model([[0, 1, 1], [0, 0, 0], [0, 0, 0]], states=["level", "leak1", "leak2"])
    >>> cs.target_sensors(tank, targets="leak1")
    Measure 1 of 3 states, the fewest that determine 1 target for almost all values.
      states:  leak1
      targets: leak1
    >>> cs.target_sensors(tank, targets="leak1", forbidden="leak1").states
    ('level', 'leak2')
    """
    budget = Budget(check_time_limit(time_limit))
    whole = read_side(model, SENSORS, C=C, tol=tol, keep="all")
    if unknown_inputs not in (True, False):
        raise TypeError(f"unknown_inputs must be True or False, not {unknown_inputs!r}.")
    if unknown_inputs and not whole.performance:
        cause = "No input is unknown, as the model has no disturbances. "
        warn(Text(cause, Call("as_model", (Option("disturbances"),)), " marks them."))
    wanted = SensedTargets.of(whole, targets, unknown_inputs)
    dual, offer = Candidates.read(
        without_disturbances(whole),
        candidates,
        side=SENSORS,
        forbidden=forbidden,
        cost=cost,
        keep=keep_outputs,
        tol=tol,
    )
    problem = Problem.of(dual, offer)
    if wanted.are_all_states:
        return select(problem, budget)
    if unknown_inputs:
        problem = replace(problem, known=())
    with Progress("Determining the targets", 0):
        return choose(problem, Determined.of(wanted, whole, problem), budget)


class Determined(ForTargets):
    """The sensors' signals determine the targets, whatever the unknown inputs in C and D do."""

    def claim(self, problem: Problem) -> str:
        """Say also if the disturbances are unknown."""
        claim = super().claim(problem)
        return f"{claim}, whatever the disturbances do" if self.C.shape[0] else claim

    def cheapest(self, problem: Problem, budget: Budget) -> Covering:
        """Start from the sensors on the targets themselves, and from those for all states."""
        offer, n = problem.offer, len(problem.names)
        E = sp.eye_array(n, dtype=bool, format="csr") if problem.E is None else problem.E
        if len(maximum(Graph.of(E)).free_rows()):
            raise singular_mass()
        signals = sp.hstack([problem.B, nonzeros(offer.columns(np.arange(len(offer))))])
        blocks = [
            [None, problem.A + DERIVATIVE * E, signals],
            [UNKNOWN * sp.eye_array(self.C.shape[0]), self.C, self.D],
        ]
        kinds = sp.csr_array(sp.bmat(blocks), dtype=np.int8)
        test = SensingTest(kinds, self.wanted(problem), offer, budget)
        if (stuck := test.solutions(offer.allowed).nonzero)[test.wanted].any():
            stuck = self.F.T @ stuck if self.targets.are_outputs else stuck[self.targets.indices]
            raise self.infeasible(problem, np.flatnonzero(stuck))
        test.learn_at_rest()
        return cheapest_set(test, starts(test, test.examine(test.on(test.wanted)), problem))


class SensingTest(MonotoneTest):
    """A set passes if no motion that it misses moves a `wanted` variable.

    The sensors that such a motion would reach are a cut. `kinds` is as in `Solutions`, and its
    last equations are the channels on offer.
    """

    tuning = CoveringTuning(work=3, greedy_rounds=3, effort=0, last_effort=0)

    def __init__(self, kinds: Sparse, wanted: Ints, offer: Candidates, budget: Budget) -> None:
        super().__init__(offer.allowed, offer.units, budget)
        self.wanted = wanted
        self._kinds = kinds
        self._offer = offer
        self._owners = offer.channels.spread(np.arange(len(offer)))
        self._fixed = kinds.shape[1] - len(self._owners)
        by_device = sp.eye_array(len(offer), format="csr")[self._owners]
        self._reads = kinds[:, self._fixed :] @ by_device
        self._is_direct = self.allowed & (self._reads.sum(axis=0) == 1)  # it reads one variable

    def solutions(self, chosen: Mask) -> Solutions:
        """Return the motions that a set misses."""
        return Solutions(self._equations(chosen))

    def passes(self, chosen: Mask) -> bool:
        """Test a set that pruning proposes. Once the budget is spent, each is declined."""
        return not self.budget.is_spent and not self._missed_cuts(chosen, self.solutions(chosen))

    def examine(self, chosen: Mask) -> Mask:
        """Add the hidden targets' own sensors, and one from each other cut, until a set passes."""
        chosen = chosen.copy()
        while cuts := self._missed_cuts(chosen, solutions := self.solutions(chosen)):
            chosen |= self.on(self.wanted[solutions.nonzero[self.wanted]])
            for cut in sorted(cuts, key=len):
                if not chosen[cut].any():
                    chosen[cut if self.is_late else self.best_of(cut)] = True
        return chosen

    def improve(self, chosen: Mask, effort: int) -> Mask:
        """Drop all the devices that the matching can do without, and then try the rest in turn."""
        if not self.is_late:
            chosen = min(chosen, self.examine(self._used(chosen)), key=self.merit)
        return chosen if self.is_late else super().improve(chosen, 0)

    def needed(self, chosen: Mask) -> Mask:
        """Mark also the targets' own sensors that the matching uses, which can seldom go."""
        return super().needed(chosen) | (self._used(chosen) & self.on(self.wanted))

    def on(self, variables: Ints) -> Mask:
        """Return the allowed devices that read one of some variables, and nothing else."""
        return np.asarray(self._is_direct & (self._reads[variables].sum(axis=0) > 0))

    def learn_at_rest(self) -> None:
        """Count the targets that can rest at any value, of which each channel fixes one at most.

        A state that drives nothing and is no target may drift meanwhile: its variable is then its
        slope, which a sensor on it alone fixes.
        """
        kinds = self._kinds[:, : self._fixed]
        graph = Graph.of(kinds)
        is_other = ~np.isin(graph.row_of_edges(), self.wanted)
        drifts = is_other & (np.diff(kinds.indptr) == 1)[graph.row_of_edges()]
        at_rest = np.isin(kinds.data, (VALUE, BOTH)) | (drifts & self._offer.are_states)
        resting = graph.keeping(at_rest)
        matching = maximum(resting)
        others = len(maximum(graph.keeping(at_rest & is_other)).free_rows()) - len(self.wanted)
        if channels := len(matching.free_rows()) - others:
            moving = reach(resting, matching, matching.free_rows())[0]
            devices = self._devices(np.flatnonzero(moving))
            self.learn(devices, -(-channels // self._offer.channels.widths[devices].max()))

    def _equations(self, chosen: Mask) -> Sparse:
        self.budget.work += _CALL_WORK + _ENTRY_WORK * self._kinds.nnz
        self.budget.interrupt()
        return self._kinds[:, np.r_[np.ones(self._fixed, dtype=bool), chosen[self._owners]]]

    def _used(self, chosen: Mask) -> Mask:
        """Return the cheapest part of a set that misses no more polynomial motions."""
        owners = self._owners[chosen[self._owners]]
        ranks = np.unique(self.prices[owners], return_inverse=True)[1] + 1
        used = used_equations(self._equations(chosen), np.pad(ranks, (self._fixed, 0)))
        return np.isin(np.arange(len(chosen)), owners[used[self._fixed :]])

    def _missed_cuts(self, chosen: Mask, solutions: Solutions) -> list[Ints]:
        cuts = map(self._devices, islice(solutions.supports(self.wanted), _MOST_CUTS))
        return [self.learn(cut[~chosen[cut]]) for cut in cuts]

    def _devices(self, variables: Ints) -> Ints:
        self.budget.work += _CALL_WORK / 5 + _ENTRY_WORK * len(variables)
        return np.flatnonzero(self._reads[variables].sum(axis=0))
