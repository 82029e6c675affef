"""Few, or cheap, states to actuate so that the targets can be steered."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import cheapest_set
from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, choose
from ctrlstruct.core.verification.rank import check_size
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.targets import Targets
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.structure.targets.guarantee import ForTargets, starts
from ctrlstruct.structure.targets.steering import SteeringTest
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import check_time_limit
from ctrlstruct.support.progress import Progress, silently
from ctrlstruct.support.side import ACTUATORS

_STEPS_PER_TARGET = 50  # simulation steps that a search takes, for the limit on its size


def target_inputs(
    model: Any,
    B: Any = None,
    *,
    targets: Any,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    keep_inputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find few states to actuate so that the targets can be steered, ignoring the other states.

    The set is proved to work for almost all values of the nonzeros. Unless the time runs out, none
    of its states can be dropped, and it is no more costly than that of `minimum_inputs`. The
    problem is NP-hard, so it may not be the best: see `Selection.optimal`.

    Parameters
    ----------
    model, B, forbidden, cost, candidates, keep_inputs, time_limit, tol
        As in `minimum_inputs`.
    targets : state, iterable of states, boolean mask or "outputs"
        The states to steer, or the model's outputs.

    Returns
    -------
    Selection
        Each of its states has an input of its own, and its certificate proves only that the
        targets can be steered. If every state is a target, the result is that of `minimum_inputs`.

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do. It names the targets at fault.
    ModelError
        If there are no targets or more than 5,000, if 50 × targets × (states + nonzeros) > 5e10
        among the states that lead to them, or if E is singular whatever the values.

    See Also
    --------
    kalman_rank : With `targets`, the test at the model's own values.
    verify : With `targets`, the same on perturbed copies.
    target_sensors : States to measure so that targets are determined.
    minimum_inputs : The fewest states to steer them all.

    Notes
    -----
    The targets can be steered to any values if and only if their rows of ``[B AB A²B ...]`` are
    independent. That does not say that they can then be held there. No graph test of this
    is known, so each set is tested by an exact rank at random values.

    Examples
    --------
    >>> import networkx as nx
    >>> fork = nx.DiGraph([("hub", "left"), ("hub", "right")])
    >>> cs.target_inputs(fork, targets=["hub", "left"])
    Actuate 1 of 3 states, the fewest that steer 2 targets for almost all values.
      states:  hub
      targets: hub, left
    >>> len(cs.target_inputs(fork, targets=["left", "right"]))
    2
    """
    budget = Budget(check_time_limit(time_limit))
    whole = read_side(model, ACTUATORS, B, tol=tol, keep="performance")
    wanted = Targets.of(whole, targets)
    plant, offer = Candidates.read(
        whole, candidates, forbidden=forbidden, cost=cost, keep=keep_inputs, tol=tol
    )
    problem = Problem.of(plant, offer)
    if wanted.are_all_states:
        return select(problem, budget)
    with Progress("Steering the targets", 0):
        return choose(problem, Steered.of(wanted, whole, problem), budget)


class Steered(ForTargets):
    """The inputs can take the targets to any values."""

    def cheapest(self, problem: Problem, budget: Budget) -> Covering:
        """Search among the devices that lead to the targets."""
        whole, owners = self._with_candidates_as_states(problem)
        check_size(whole, _STEPS_PER_TARGET)
        entries, equations = whole.upstream
        system = entries.factored(np.random.default_rng(0), silently)
        test = SteeringTest(system, owners[equations], problem.offer, budget)
        offer = problem.offer
        is_direct = offer.are_states and problem.E is None and not self.targets.are_outputs
        is_solvable = is_direct and offer.allowed[self.targets.indices].all()
        if not is_solvable and len(stuck := test.out_of_reach()):
            raise self.infeasible(problem, stuck)
        start, bound = test.first()
        return cheapest_set(test, starts(test, start, problem), bound)

    def _with_candidates_as_states(self, problem: Problem) -> tuple[Entries, Ints]:
        """Return a system whose states are on offer, and the device of each state, or -1.

        Each channel of a candidate becomes an integrator, which changes no rank.
        """
        offer, own = problem.offer, len(problem.signals)
        A, B, C, E = problem.A, problem.B, self.C, problem.E
        owners = offer.channels.spread(np.arange(len(offer)))
        if not offer.are_states:
            n, k = len(problem.names), len(owners)
            A = sp.hstack([A, nonzeros(offer.columns(np.arange(len(offer))))])
            A = sp.vstack([A, sp.csr_array((k, n + k))])
            B = sp.vstack([B, sp.csr_array((k, own))])
            C = sp.hstack([C, self.D[:, own:]])
            E = None if E is None else sp.block_diag([E, sp.eye_array(k)])
            owners = np.r_[np.full(n, -1), owners]
        return self.entries(A, B, C, self.D[:, :own], E), owners
