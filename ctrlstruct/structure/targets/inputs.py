"""A selection that steers targets, and its proof."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.core.candidates import ones_at
from ctrlstruct.core.certificate import NOT_SHOWN, Certificate
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection
from ctrlstruct.core.verification.rank import check_size, exact_rank
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.targets import Targets
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.matrices import nonzeros
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import without_inputs
from ctrlstruct.structure.targets.search import Linking, TargetSearch
from ctrlstruct.structure.targets.steering import TargetRank
from ctrlstruct.structure.tie_breaking import weigh
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.errors import InfeasibleError
from ctrlstruct.support.printing import Summary, Table, count
from ctrlstruct.support.progress import Progress


@dataclass(frozen=True, eq=False)
class TargetPattern:
    """The targets, with the patterns of C and D if they are the outputs."""

    targets: Targets
    outputs: tuple[Sparse, ...]

    def entries(self, A: Sparse, B: Sparse, E: Sparse | None, states: Names) -> Entries:
        """Return patterns as free parameters. B may have more columns than D."""
        parts = {"A": A, "B": B}
        if self.outputs:
            C, D = self.outputs
            parts |= {
                "C": C,
                "D": sp.csr_array((D.data, D.indices, D.indptr), (C.shape[0], B.shape[1])),
            }
        parts |= {} if E is None else {"E": E}
        values = tuple(np.ones(part.nnz, dtype=bool) for part in parts.values())
        return Entries(tuple(parts.values()), values, "".join(parts), states, self.targets)

    def is_met(self, A: Sparse, B: Sparse, E: Sparse | None, states: Names) -> bool:
        """Whether the targets' rank is full at new random values."""
        entries = self.entries(A, B, E, states)
        with Progress("Kalman rank", 1) as progress:
            rank = exact_rank([entries], np.random.default_rng(), progress.task())
        return rank.value == len(self.targets)

    def __str__(self) -> str:
        return count(len(self.targets), self.targets.noun)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TargetCertificate(Certificate):
    """A proof by an exact rank, taken anew. It has no matching, components or cover."""

    _steers: TargetPattern
    _states: Names

    def _flaw(self) -> str | None:
        n, chosen = self.A.shape[0], self.indices
        if len(np.intersect1d(chosen, np.flatnonzero(~self.forbidden))) < len(chosen):
            return "a chosen state is forbidden, repeated or unknown"
        new = ones_at(chosen, np.arange(len(chosen)), (n, len(chosen))).astype(bool)
        B = sp.csr_array(sp.hstack([self.B, new], format="csr"))
        is_met = self._steers.is_met(self.A, B, self.E, self._states)
        return None if is_met else f"the rank of the {self._steers.targets.noun}s is not full"

    def _statement(self) -> str:
        return (
            f"Proved by an exact rank: with {count(len(self.indices), 'chosen state')} the inputs "
            f"steer {self._steers} for almost all values. {NOT_SHOWN}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class TargetSelection(Selection):
    """States that steer the targets. The model as a whole may stay uncontrollable."""

    _steers: TargetPattern = field(kw_only=True)

    @property
    def signals(self) -> int:
        """One for each state: it is not proved that any can share an input."""
        return len(self)

    def certificate(self) -> Certificate:
        """Assemble a proof that the states steer the targets. Its check takes an exact rank."""
        problem, none = self._problem, np.empty(0, dtype=np.intp)
        return TargetCertificate(
            A=problem.A.copy(),
            B=problem.B.copy(),
            E=None if problem.E is None else problem.E.copy(),
            forbidden=problem.forbidden.copy(),
            indices=self.indices.copy(),
            matching=none,
            components=none,
            cover_rows=none > 0,
            cover_columns=none > 0,
            claims_smallest=False,
            _goal=problem.side.goal,
            _steers=self._steers,
            _states=problem.names,
        )

    def plot(self, ax: Any = None, title: str | None = None) -> Any:
        """Draw the graph with the targets, the chosen and forbidden states, and the paths."""
        from ctrlstruct.plotting.graphs import plot_targets

        problem, targets = self._problem, self._steers.targets
        sensed = np.unique(self._steers.outputs[0].indices) if targets.are_outputs else None
        return plot_targets(
            problem.drawn,
            problem.B,
            problem.names.captions(problem.signals),
            chosen=self.indices,
            forbidden=np.flatnonzero(problem.forbidden),
            targets=targets.indices if sensed is None else sensed,
            outputs=len(targets) * targets.are_outputs,
            ax=ax,
            title=title,
        )

    @cached_property
    def _drivers(self) -> Ints:
        return self.indices

    def _table(self) -> Table:
        columns, targets = super()._table().columns, self._steers.targets
        is_target = np.isin(np.arange(len(targets.names)), targets.indices)
        return Table(columns if targets.are_outputs else columns | {"target": is_target})

    def _holds(self, problem: Problem) -> bool:
        return self._steers.is_met(problem.A, problem.B, problem.E, problem.names)

    def _summary(self) -> Summary:
        names, targets = self._problem.names, self._steers.targets
        wanted = (f"{targets.noun}s", targets.listing())
        notes = [*names.notes, *self._problem.round_off_notes(self._holds, self.indices)]
        notes += self._problem.model_notes(self.indices)
        if not len(self):
            nothing = f"Actuate no more states: the model's inputs already steer {self._steers}"
            return Summary(f"{nothing} for almost all values.", [wanted], notes)
        return Summary(
            f"Actuate {len(self):,} of {count(len(names), 'state')}, {self._claim} steer "
            f"{self._steers} for almost all values.",
            [("states", names.listing(self.indices)), wanted, *self._further_facts],
            notes,
        )


# Few, or cheap, states to actuate so that the targets can be steered.

_STEPS_PER_TARGET = 50  # simulation steps that a search takes, for the limit on its size


def target_inputs(
    model: Any,
    B: Any = None,
    *,
    targets: Any,
    forbidden: Any = (),
    cost: Any = None,
    keep_inputs: bool = True,
    tol: float = 0,
) -> Selection:
    """Find few states to actuate so that the targets can be steered, ignoring the other states.

    The set is proved to work for almost all values of the nonzeros, and none of its states can
    be dropped. It is no larger, or with costs no more costly, than that of `minimum_inputs`. The
    problem is NP-hard, so it may not be the best: see `Selection.optimal`.

    Parameters
    ----------
    model, B, forbidden, cost, keep_inputs, tol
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
    plant = without_inputs(read_model(model, B, tol=tol, keep="performance"), not keep_inputs)
    wanted, problem = Targets.of(plant, targets), Problem.of(plant, forbidden, cost)
    if wanted.are_all_states:
        return select(problem)
    outputs = (nonzeros(plant.C), nonzeros(plant.D)) if wanted.are_outputs else ()
    goal = TargetPattern(wanted, outputs)
    chosen, total, lowest = _search(problem, goal)
    return TargetSelection(chosen, total, 0, lowest, problem, _steers=goal)


def _search(problem: Problem, goal: TargetPattern) -> tuple[Ints, float, float]:
    """Return a set that works, its cost, and a lower bound on the cost of any."""
    with Progress("Steering the targets", 1) as progress:
        whole = goal.entries(problem.A, problem.B, problem.E, problem.names)
        check_size(whole, _STEPS_PER_TARGET)
        entries, equations = whole.upstream
        weighed = weigh(problem, equations)
        weights, scale = weighed.of, weighed.scale
        rng, report = np.random.default_rng(0), progress.task()
        system = entries.factored(rng, report)
        rank = TargetRank(system, rng, report)
        if len(stuck := rank.out_of_reach(list(weights))):
            raise _infeasible(goal.targets, stuck, is_restricted=len(weights) < entries.n)
        try:
            hint = np.flatnonzero(np.isin(equations, select(problem).indices)).tolist()
        except InfeasibleError:
            hint = None
        chosen, bound = TargetSearch(rank, Linking(system), weights, scale, rng, report).solve(hint)
    return equations[chosen], *weighed.totals(equations[chosen], bound)


def _infeasible(targets: Targets, stuck: Ints, *, is_restricted: bool) -> InfeasibleError:
    names, at_fault = targets.names, targets.indices[stuck]
    what = f"No solution: the {targets.noun}{'s' * (len(stuck) > 1)} " + names.listing(at_fault)
    what += " cannot be steered" + " independently" * (len(stuck) > 1)
    despite = ", even with every allowed state actuated."
    if not targets.are_outputs:
        advice = " Allow more states, or name fewer targets."
        return InfeasibleError(what + despite + advice, names.take(at_fault))
    if is_restricted:
        return InfeasibleError(what + despite)
    return InfeasibleError(what + ": too few states and inputs enter those rows of C and D.")
