"""Choose among a model's own inputs that have filters, such as the lag of a valve.

The states of such a filter belong to its candidate. They need no control unless that is chosen,
and then they have it. In series with a filter, an input moves the same modes as without, but for
any that a zero of the filter cancels.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ctrlstruct.core.candidates import Candidates, without_roles
from ctrlstruct.core.selection import Selection
from ctrlstruct.model.matrices import append_columns, nonzeros, take_columns
from ctrlstruct.model.model import Model, of_filters
from ctrlstruct.model.roles import with_inputs, without_inputs
from ctrlstruct.support.arrays import Mask, Sparse
from ctrlstruct.support.errors import InfeasibleError


def without_lags(plant: Model, offer: Candidates) -> tuple[Model, Candidates]:
    """Drop the filters that only candidates drive, and let those act on the plant directly."""
    if not (offer.own and plant.filter_states):
        return plant, offer
    n = len(plant.names)
    is_lag = of_filters(plant)
    is_lag[plant.names.locate_all(list(without_roles(plant).states))] = False
    if not is_lag.any():
        return plant, offer
    system = append_columns(plant.A, offer.matrix)
    links = sp.csc_array(nonzeros(system))
    exits = np.array([_acting_column(links, n + k, is_lag) for k in range(len(offer))])
    columns = sp.csr_array(sp.diags_array(1.0 * ~is_lag) @ take_columns(system, exits))
    joined = without_roles(with_inputs(plant, columns, offer.own))
    is_offered = np.isin(joined.inputs, offer.own)
    matrix = take_columns(joined.B, np.flatnonzero(is_offered))
    offer = replace(offer, states=joined.names, matrix=matrix, given=matrix)
    return without_inputs(joined, is_offered), offer


def choose_with_lags(
    plant: Model, offer: Candidates, solve: Callable[[Model, Candidates], Selection]
) -> Selection:
    """Solve without the candidates' filters, and check the set with them.

    If a zero has then cancelled a mode, every filter is controlled, and only the bound stays.
    """
    bare, direct = without_lags(plant, offer)
    found = solve(bare, direct)
    if bare is plant:
        return found
    chosen = offer.columns(found.indices)
    built = without_roles(with_inputs(plant, chosen, offer.signal_names(found.indices)))
    try:
        solve(built, Candidates.of(built, offer.side).without(np.ones(len(built.names), bool)))
    except InfeasibleError:
        return replace(solve(plant, offer), lower_bound=found.lower_bound)
    return found


def _acting_column(links: Sparse, start: int, is_lag: Mask) -> int:
    """Follow a column through its filter, to the first that acts on another state.

    All those that do are multiples of the column that the input had without the filter.
    """
    queue = [start]
    for column in queue:
        rows = links[:, [column]].indices
        if not is_lag[rows].all():
            return column
        queue += [row for row in rows.tolist() if row not in queue]
    return start
