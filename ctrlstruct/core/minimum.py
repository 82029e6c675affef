"""The minimum structural controllability problem of Olshevsky (arXiv:1407.2884).

Given A and a set F of forbidden states, find a smallest set I outside F such that
``dx/dt = A x + B(I) u`` is structurally controllable, where B(I) has a unit column for each state
of I. Here the model may also have inputs already, and states may have prices. Sensors are the same
problem for Aᵀ. Candidates and failures make it NP-hard, and go to `select_hardware`.
"""

from fractions import Fraction
from math import ceil, nextafter
from typing import Any, Literal

import numpy as np

from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.algorithms.optima import cheapest
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.hardware import select_hardware
from ctrlstruct.core.lags import without_lags
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, avoiding_kinematic, selection_of
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import check_failures, check_time_limit
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS, SENSORS


def minimum_inputs(
    model: Any,
    B: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    failures: int = 0,
    allow_copies: bool = True,
    keep_inputs: bool = True,
    time_limit: float | None = None,
    method: Literal["auto", "augmentation"] = "auto",
    tol: float = 0,
) -> Selection:
    """Find the fewest states to actuate so that a model is structurally controllable.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    forbidden : state, iterable of states or boolean mask, optional
        The states that cannot be actuated. A mapping or a Series of truth values is read by label.
        Here and in every argument on places, a coordinate of a second-order model stands for the
        force on it.
    cost : array or mapping, optional
        The price of actuating each state, which is 1 if a mapping leaves it out. The result is
        then the cheapest set, and among equally cheap ones a smallest. Zero is allowed, and
        ``inf`` forbids.
    candidates : matrix, mapping or list of str, optional
        The actuators to choose from, in place of the states: a matrix with a column for each;
        a mapping from a name to a column, or to ``{state: weight}``; or names of the model's own
        inputs, which thereby become optional. `forbidden` and `cost` then name candidates. In a
        mapping, a matrix or a list of ``{state: weight}`` is one device with several channels,
        which are bought and lost together.
    failures : int, default 0
        How many inputs, old or new, may be lost. A state or a candidate may then be taken up to
        ``1 + failures`` times, but different places are preferred among equal totals.
    allow_copies : bool, default True
        With False, nothing is taken twice.
    keep_inputs : bool, default True
        Whether the model's own inputs count. If not, the design starts from A alone.
    time_limit : float, optional
        Seconds for the search that candidates and failures need; ``inf`` searches until it has
        a proof. By default it stops after a fixed amount of work, so the answer is repeatable.
        A search that is cut short returns its best valid set, with a `Selection.lower_bound`.
    method : {"auto", "augmentation"}
        The fastest algorithm, or the one in Olshevsky's paper, step for step. Both take
        O(n + m√n) time at worst and give sets of the same size. Prices, candidates and
        failures need ``"auto"``.

    Returns
    -------
    Selection
        Empty if the model is structurally controllable already.

    Raises
    ------
    InfeasibleError
        If no set of allowed states, or candidates, will do.

    See Also
    --------
    minimum_sensors : The same question for outputs.
    best_inputs : Of the equally small sets, one that controls the model well.
    nominal_inputs : States that work at the model's own values.
    classify_states : Which states the other smallest sets hold.
    augment : Add the inputs to the model.

    Notes
    -----
    Let S have a column for each of the l source components that no input enters, nonzero at its
    allowed states. The fewest states number ``n + l - ν[A B S]``, where ν is the size of a
    maximum matching [1]_. With an E, the components are those of E ∪ A.

    With candidates or f failures the problem is NP-hard, and is solved as an integer program:
    1 + f inputs must enter each source component, and d + f each set of states that outnumbers
    its in-neighbours by d > 0.

    An equation ``x' = v`` usually defines a velocity, and then no actuator can enter it. Of equally
    good sets, one without such rows is preferred. ``as_model(kinematic=True)`` rules them out.

    Sets of one size can differ by orders of magnitude in the effort that control takes, and the
    pattern cannot tell them apart. For a model with values, `best_inputs` chooses among them.

    References
    ----------
    .. [1] A. Olshevsky, *Minimum Input Selection for Structural Controllability*,
       arXiv:1407.2884.

    Examples
    --------
    >>> mass = cs.as_model([[0, 1], [-4, -1]], states=["x", "v"])
    >>> cs.minimum_inputs(mass, forbidden="x").states
    ('v',)
    >>> cs.minimum_inputs(mass, cost={"v": 10}).states
    ('x',)
    >>> cs.minimum_inputs(mass, failures=1).states
    ('v', 'v')
    >>> cs.minimum_inputs(mass, candidates={"jet": {"v": 2.0}}, failures=1).chosen
    ('jet', 'jet')
    """
    if method not in ("auto", "augmentation"):
        raise ValueError(f"method must be 'auto' or 'augmentation', not {method!r}.")
    failures = check_failures(failures)
    budget = Budget(check_time_limit(time_limit))
    if method != "auto" and (cost is not None or candidates is not None or failures):
        raise ValueError(
            "The augmentation method has no candidates or failures; with those or with cost, use "
            "method='auto'."
        )
    plant = read_side(model, ACTUATORS, B, tol=tol)
    plant, offer = Candidates.read(
        plant, candidates, forbidden=forbidden, cost=cost, keep=keep_inputs, tol=tol
    )
    plant, offer = without_lags(plant, offer)
    problem = Problem.of(plant, offer, failures=failures, allow_copies=allow_copies)
    return select(problem, budget, method)


def minimum_sensors(
    model: Any,
    C: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    failures: int = 0,
    allow_copies: bool = True,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find the fewest states to measure so that a model is structurally observable.

    They are those that `minimum_inputs` actuates in the dual system ``(Aᵀ, Cᵀ)``.

    Parameters
    ----------
    model, C, tol
        As in `as_model`.
    forbidden, cost, candidates, failures, allow_copies, time_limit
        As in `minimum_inputs`, for sensors. A matrix of candidates has a row for each, and names
        are those of the model's own outputs. A coordinate stands for its position and its rate,
        unless the argument names the rate too, or is a set of all the coordinates.
    keep_outputs : bool, default True
        Whether the model's own outputs count. If not, the design starts from A alone.

    Returns
    -------
    Selection
        Its `Selection.output_matrix` holds the new rows of C.

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do.

    See Also
    --------
    minimum_inputs : The same question for inputs.
    best_sensors : Of the equally small sets, one that estimates the state well.
    is_structurally_observable : Whether any are needed.

    Examples
    --------
    >>> cart = cs.as_model([[0, 1], [0, -1]], states=["x", "v"])
    >>> cs.minimum_sensors(cart).states
    ('x',)
    """
    failures = check_failures(failures)
    budget = Budget(check_time_limit(time_limit))
    dual = read_side(model, SENSORS, C=C, tol=tol)
    dual, offer = Candidates.read(
        dual, candidates, side=SENSORS, forbidden=forbidden, cost=cost, keep=keep_outputs, tol=tol
    )
    dual, offer = without_lags(dual, offer)
    return select(Problem.of(dual, offer, failures=failures, allow_copies=allow_copies), budget)


def select(problem: Problem, budget: Budget | None = None, method: str = "auto") -> Selection:
    """Find the cheapest set that makes a problem of either side structurally controllable."""
    return avoiding_kinematic(problem, lambda posed: _solve(posed, budget or Budget(), method))


def structural_set(problem: Problem, budget: Budget) -> Covering:
    """Return the set of `select` with its exact price and bound, as a start for other searches."""
    found = _solve(problem, budget, "auto")
    cost = bound = sum(problem.offer.units[found.indices].tolist())
    if not found.optimal:  # the bound has been rounded, perhaps upward
        unit = 1 if problem.offer.costs is None else problem.offer.costs.unit
        bound = ceil(Fraction(nextafter(found.lower_bound, 0)) / unit)
    return Covering(np.bincount(found.indices, minlength=len(problem.offer)), cost, bound)


def _solve(problem: Problem, budget: Budget, method: str) -> Selection:
    if problem.is_hardware or problem.has_shared_groups:
        return select_hardware(problem, budget)
    with Progress("Choosing states", 0, brief=problem.graph.is_small):
        found = problem.solve(method)  # explains why, if there is no solution
        if problem.offer.costs is None:
            return selection_of(
                problem, Structural(found.column_of), found.chosen, None, found.phases
            )
        chosen = cheapest(problem.graph, problem.forbidden, problem.offer.units, problem.sources)
    return selection_of(problem, Structural(), chosen)
