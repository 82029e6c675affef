"""The fewest, or cheapest, states to actuate or to measure."""

from typing import Any, Literal

from ctrlstruct.design.costs import with_costs
from ctrlstruct.design.problem import SENSORS, Problem, check_method
from ctrlstruct.design.selection import Selection
from ctrlstruct.graph.weighted import cheapest
from ctrlstruct.model.convert import read_model, transposed


def minimum_inputs(
    model: Any,
    B: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    keep_inputs: bool = True,
    method: Literal["auto", "augmentation"] = "auto",
    tol: float = 0,
) -> Selection:
    """Find the fewest states to actuate so that a model is structurally controllable.

    Parameters
    ----------
    model, B, tol
        As in `as_model`.
    forbidden : state, iterable of states or boolean mask, optional
        The states that cannot be actuated.
    cost : array or mapping, optional
        The cost of actuating each state; a state missing from a mapping costs 1. The result
        is then the cheapest set, and among equally cheap ones a smallest. Zero is allowed,
        and ``inf`` forbids.
    keep_inputs : bool, default True
        Whether the model's own inputs count. If not, the design starts from A alone.
    method : {"auto", "augmentation"}
        The fastest route, or the algorithm of Olshevsky's paper as it stands. Both take
        O(n + m√n) time at worst and give sets of the same size. Costs need ``"auto"``.

    Returns
    -------
    Selection
        Empty if the model is structurally controllable already.

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do.

    Examples
    --------
    >>> mass = cs.as_model([[0, 1], [-4, -1]], states=["x", "v"])
    >>> cs.minimum_inputs(mass, forbidden="x").states
    ('v',)
    >>> cs.minimum_inputs(mass, cost={"v": 10}).states
    ('x',)
    """
    check_method(method)
    if cost is not None and method != "auto":
        raise ValueError("The augmentation method counts states; with cost, use method='auto'.")
    problem = Problem.of(read_model(model, B, tol=tol), forbidden, keep=keep_inputs)
    return select(problem, cost, method)


def minimum_sensors(
    model: Any,
    C: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    keep_outputs: bool = True,
    tol: float = 0,
) -> Selection:
    """Find the fewest states to measure so that a model is structurally observable.

    Parameters
    ----------
    model, C, tol
        As in `as_model`.
    forbidden, cost
        As in `minimum_inputs`, for measuring a state.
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

    Examples
    --------
    >>> cart = cs.as_model([[0, 1], [0, -1]], states=["x", "v"])
    >>> cs.minimum_sensors(cart).states
    ('x',)
    """
    dual = transposed(read_model(model, C=C, tol=tol))
    return select(Problem.of(dual, forbidden, keep=keep_outputs, side=SENSORS), cost)


def select(problem: Problem, cost: Any = None, method: str = "auto") -> Selection:
    """Solve a problem of either side."""
    if cost is None:
        return Selection._smallest(problem, problem.solve(method))
    problem, costs = with_costs(problem, cost)
    problem.solve()  # explains why, if there is no solution
    chosen = cheapest(problem.graph, problem.forbidden, costs.units)
    return Selection._cheapest(problem, chosen, costs.total(chosen))
