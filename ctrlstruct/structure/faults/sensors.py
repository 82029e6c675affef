"""The fewest sensors that detect faults, tell them apart, or estimate them."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import cheapest_set
from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.core.candidates import Candidates, oriented, read_side
from ctrlstruct.core.guarantee import INDEPENDENT_ENTRIES, Guarantee, instruction
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, selection_of
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.core.verification.report import Verification
from ctrlstruct.model.matrices import nonzeros, storage_of
from ctrlstruct.model.model import Model, jacobian_notes
from ctrlstruct.model.names import Names
from ctrlstruct.model.roles import positions, without_disturbances, without_inputs
from ctrlstruct.structure.faults.reading import Faults
from ctrlstruct.structure.faults.search import Equations, FaultTest, Goal, Isolability
from ctrlstruct.structure.faults.verification import Promise
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import check_time_limit
from ctrlstruct.support.printing import Table, count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import SENSORS


def fault_sensors(
    model: Any,
    C: Any = None,
    *,
    faults: Any,
    goal: Goal = "isolate",
    candidates: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find the fewest sensors that tell as much about some faults as all allowed sensors would.

    A fault is an unknown signal. The model's disturbances are unknown too, and must raise no
    alarm; its other inputs are known. The set works for almost all values of the nonzeros. The
    problem is NP-hard, so it may not be the best: see `Selection.optimal`.

    Parameters
    ----------
    model, C, candidates, forbidden, cost, keep_outputs, time_limit, tol
        As in `minimum_sensors`.
    faults : name, iterable of names, or mapping
        Inputs of the model; states, for an unknown term in that equation; or outputs, for one in
        that reading. A mapping gives each fault's name one of these, or a column of B. A
        disturbance that is named here counts as a fault. If two kinds share a name, write
        ``"input:name"``, ``"state:name"`` or ``"output:name"``.
    goal : {"isolate", "detect", "estimate"}
        To notice each fault; also to tell it from each other one, if one occurs at a time; or
        also to tell it from all the others together.

    Returns
    -------
    Selection
        Of sensors. It also has ``faults``; the ``undetectable`` ones; the pairs of the others
        that these sensors leave ``confused``; and those that they make ``estimable``. Its table
        and its picture show which fault can be told from which.

    Raises
    ------
    ModelError
        If a fault's name is unknown or ambiguous, or the equations do not determine the states.

    See Also
    --------
    verify : With this selection, the test at the model's own values.
    target_sensors : Sensors that determine some states.

    Notes
    -----
    With T the transfer matrices to the sensors, and w the disturbances, fault i is detectable if
    ``rank [Ti Tw] > rank Tw``, and isolable from j if ``rank [Ti Tj Tw] > rank [Tj Tw]``. Ranks do
    not say how large a fault must be to show through noise.

    Examples
    --------
    >>> chain = cs.as_model([[-1, 0, 0], [1, -2, 0], [0, 1, -3]], states=["a", "b", "c"])
    >>> cs.fault_sensors(chain, faults=["a", "c"], forbidden="a")
    Measure 2 of 3 states, the fewest that isolate 2 faults for almost all values.
      states: b, c
      faults: a, c
    >>> alarm = cs.fault_sensors(chain, faults=["a", "c"], goal="detect")
    >>> alarm.states, alarm.confused
    (('c',), (('a', 'c'),))
    """
    budget = Budget(check_time_limit(time_limit))
    if goal not in get_args(Goal):
        raise ValueError(f"goal must be 'detect', 'isolate' or 'estimate', not {goal!r}.")
    whole = read_side(model, SENSORS, C=C, tol=tol, keep="all")
    plant = oriented(whole, SENSORS)
    named = Faults.read(plant, faults, tol)
    dual, offer = Candidates.read(
        without_disturbances(whole),
        candidates,
        side=SENSORS,
        forbidden=forbidden,
        cost=cost,
        keep=keep_outputs,
        tol=tol,
    )
    problem = replace(Problem.of(dual, offer), known=(), jacobian_notes=jacobian_notes(plant))
    problem.pencil  # noqa: B018, as it refuses a singular one

    posed = named.posed(plant)
    D = nonzeros(posed.D)[positions(posed.outputs, (*problem.signals, *offer.own))]
    D.resize(len(problem.signals) + offer.channels.starts[-1], D.shape[1])
    entered = sp.hstack([nonzeros(posed.B).T, D.T], format="csr")
    with Progress("Telling the faults apart", 0):
        occurs = _occurrences(problem, np.arange(len(offer)), entered)
        test = FaultTest(occurs, len(named.names), goal, offer, budget)
        best = cheapest_set(test, [test.barrier()])
    guarantee = ForFaults(
        Promise(named.names, goal, test.wanted),
        test.equations(best.copies > 0).isolability(),
        named,
        entered,
        Names(posed.disturbances),
        tuple(set(posed.outputs) - {*problem.signals, *offer.own}),
        storage_of(plant.A) == "symbolic",
    )
    return selection_of(problem, guarantee, best.chosen, best.bound)


@dataclass(frozen=True, eq=False)
class ForFaults(Guarantee):
    """The sensors keep a promise about the faults, for almost all values."""

    promise: Promise
    found: Isolability  # with the chosen sensors
    faults: Faults
    entered: Sparse  # by each disturbance and fault: equations, own sensors, channels on offer
    disturbances: Names
    unused: tuple[str, ...]  # the outputs that were set aside
    is_symbolic: bool

    prints_signals = False

    def claim(self, problem: Problem) -> str:
        """Say also if some of the goal is out of reach."""
        promise = self.promise
        aim = f"{promise.goal} {count(len(promise.names), 'fault')}"
        if promise.is_partial:
            return f"{aim} as far as all the allowed {problem.offer.names.noun}s would"
        return f"{aim} for almost all values"

    def already(self, problem: Problem) -> str:
        """Say that the model's own sensors suffice, or that no sensor helps."""
        if not self.promise.full:
            return f"no allowed {problem.offer.names.noun} would detect any fault"
        return f"the model's outputs already {self.claim(problem)}"

    @property
    def warning(self) -> str:
        """Say if some of the goal is out of reach."""
        return "Some faults stay hidden." if self.promise.is_partial else ""

    def facts(self, problem: Problem, chosen: Ints) -> list[tuple[str, str]]:
        """List the faults, the disturbances, and what stays hidden."""
        facts = [("faults", self.faults.names.listing())]
        if self.disturbances:
            facts.append(("despite", self.disturbances.listing()))
        return facts + self.promise.facts(self.found)

    def round_off_notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Return a note if the goal is reached only with entries that may be round-off."""

        def holds(other: Problem) -> bool:
            channels = problem.offer.channels
            fixed = self.entered.shape[1] - channels.starts[-1]
            entered = self.entered[:, np.r_[:fixed, fixed + channels.of(chosen)]]
            occurs = _occurrences(other, chosen[:0], entered)
            found = Equations.of(Graph.of(occurs), len(self.faults.names)).isolability()
            return self.promise.kept(found) == self.promise.full

        return problem.round_off_notes(holds, chosen)

    def notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Say that the ties between symbols are not followed."""
        return [INDEPENDENT_ENTRIES] if self.is_symbolic else []

    def attributes(self, problem: Problem, chosen: Ints) -> dict[str, Any]:
        """Name the faults that stay hidden."""
        return self.promise.attributes(self.found)

    def table(self, problem: Problem, chosen: Ints) -> Table:
        """Return a row for each fault, and a column for each that it may be told from."""
        found, labels = self.found, self.faults.names.take()
        columns = {"fault": labels, "detectable": found.detectable, "estimable": found.estimable}
        headings: list[Any] = [f"from {name}" if name in columns else name for name in labels]
        return Table(columns | dict(zip(headings, found.matrix.T, strict=True)))

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the exact ranks of the transfer matrices."""
        return Purpose(verifier=self._verified)

    def plot(self, problem: Problem, chosen: Ints, **drawing: Any) -> Any:
        """Draw which fault can be told from which or, with positions, the graph."""
        from ctrlstruct.plotting.charts import plot_faults

        if drawing["title"] is None:
            drawing["title"] = f"{instruction(problem, chosen)}\nto {self.claim(problem)}"
        if drawing["positions"] is None:
            return self.promise.plot(self.found, drawing["ax"], drawing["title"])
        states, unknown = self.entered[:, : len(problem.names)], len(self.disturbances)
        disturbed, faulty = (np.unique(x.indices) for x in (states[:unknown], states[unknown:]))
        offer = problem.offer
        forbidden = np.flatnonzero(problem.forbidden & offer.are_states)
        return plot_faults(
            *problem.scenery, offer.entered(chosen), forbidden, faulty, disturbed, **drawing
        )

    def _verified(
        self, dual: Model, trials: int, scale: float, seed: int, workers: int | Executor
    ) -> Verification:
        model = oriented(without_inputs(dual, np.isin(dual.inputs, self.unused)), SENSORS)
        return self.promise.verified(self.faults.posed(model), trials, scale, seed, workers)


def _occurrences(problem: Problem, added: Ints, entered: Sparse) -> Sparse:
    """Return a row for each state and unknown input, and a column for each equation and sensor."""
    E = sp.eye_array(len(problem.names), dtype=bool) if problem.E is None else problem.E
    states = sp.hstack([problem.A + E, problem.B, nonzeros(problem.offer.columns(added))])
    return sp.csr_array(sp.vstack([states, entered]), dtype=bool)
