"""States to actuate so that a model is controllable at its own values."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlstruct.arrays import Ints, Sparse
from ctrlstruct.design.costs import Costs, with_costs
from ctrlstruct.design.inputs import select
from ctrlstruct.design.problem import ACTUATORS, Problem, Side
from ctrlstruct.design.repair import Repair
from ctrlstruct.design.selection import Selection
from ctrlstruct.errors import InfeasibleError, ModelError
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.matrices import append_columns
from ctrlstruct.model.model import Model
from ctrlstruct.verification.rank import Rank, check_size, nominal_rank, untied_note
from ctrlstruct.verification.residues import Entries

MOST_STATES_SEARCHED = 2_000


def nominal_inputs(
    model: Any,
    B: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    keep_inputs: bool = True,
    tol: float = 0,
) -> Selection:
    """Find states to actuate so that a model is controllable at its own values.

    For symbols, that means at generic values with every tie kept. The set always works, but
    the problem is NP-hard, so it may not be the best: see `Selection.optimal`.

    Parameters
    ----------
    model, B, forbidden, cost, keep_inputs, tol
        As in `minimum_inputs`.

    Returns
    -------
    Selection
        Its `lower_bound` is in the units of its `cost`. Its states share signals only if the
        structural wiring is controllable at these values too.

    Raises
    ------
    InfeasibleError
        If no set of allowed states will do.
    ModelError
        If the structural optimum will not do and there are more than 2,000 states.

    Examples
    --------
    >>> import networkx as nx
    >>> star = -nx.laplacian_matrix(nx.star_graph(5))
    >>> choice = cs.nominal_inputs(star)
    >>> len(cs.minimum_inputs(star)), len(choice), choice.optimal
    (1, 4, True)
    """
    plant = read_model(model, B, tol=tol)
    plant = plant if keep_inputs else replace(plant, B=plant.B[:, :0])
    return select_nominal(plant, forbidden, cost)


def select_nominal(plant: Model, forbidden: Any, cost: Any, side: Side = ACTUATORS) -> Selection:
    """Do the work of `nominal_inputs` for a checked model, or for sensors on its dual."""
    entries = Entries.of(plant)
    check_size(entries)
    problem = Problem.of(plant, forbidden, side=side)
    choice = replace(select(problem, cost), _nominal=True)
    rng = np.random.default_rng()

    rank = _rank_with(plant, choice._wiring("dedicated")[0], rng)
    if rank.untied:
        warnings.warn(untied_note(rank.untied), stacklevel=3)
    if rank.value < entries.n:
        if entries.n > MOST_STATES_SEARCHED:
            raise ModelError(
                f"The structural optimum leaves this model at rank {rank.value:,} of "
                f"{entries.n:,}, and the search is limited to {MOST_STATES_SEARCHED:,} states."
            )
        problem, costs = with_costs(problem, {} if cost is None else cost)
        chosen, bound = _search(entries, problem, costs, choice.indices, rng)
        total, lowest = costs.total(chosen), float(bound * costs.unit)
        if cost is None:
            total, lowest = int(total), int(lowest)
        choice = replace(choice, indices=chosen, cost=total, lower_bound=lowest, _start=None)
    if choice.signals < len(choice):
        shared = _rank_with(plant, choice._wiring("shared")[0], rng)
        choice = replace(choice, _can_share=shared.value == entries.n)
    return choice


def _rank_with(plant: Model, wiring: Sparse, rng: np.random.Generator) -> Rank:
    return nominal_rank(Entries.of(replace(plant, B=append_columns(plant.B, wiring))), rng)


def _search(
    entries: Entries, problem: Problem, costs: Costs, structural: Ints, rng: np.random.Generator
) -> tuple[Ints, int]:
    """Return a set that works for each reading of the values, and a bound in units of cost."""
    # The count, which is below `scale`, breaks ties between equal costs.
    scale = entries.n + 1
    allowed = np.flatnonzero(~problem.forbidden).tolist()
    weights = {state: int(costs.units[state]) * scale + 1 for state in allowed}
    repairs = [Repair(reading.draw(rng), weights, rng) for reading in entries.readings()]
    chosen, bound = structural.tolist(), repairs[0].weight(structural.tolist())
    for done, repair in enumerate(repairs):
        if repair.controls(chosen):
            continue
        stuck = repair.out_of_reach()
        if len(stuck):
            raise InfeasibleError(
                "No solution: at the model's own values, some modes answer only to the forbidden "
                f"states {problem.names.listing(stuck)}. Release at least one of them.",
                problem.names.take(stuck),
            )
        found, bound = repair.solve(chosen, bound)
        chosen = found if all(r.controls(found) for r in repairs[:done]) else [*{*chosen, *found}]
    return np.array(sorted(chosen), dtype=np.intp), bound // scale
