"""The settings of the search for the best set, as tuned on the benchmarks.

Work is in nominal seconds. A setting changes how long a search takes and how good an unproved set
is, but never what is claimed of it.
"""

from dataclasses import dataclass


@dataclass
class SearchTuning:
    """How much work a search gets, and how its stages spend it."""

    # One misplaced member of k costs about 1 / k of the value, so small sets repay a longer search.
    search_work: float = 24.0  # a set of k members gets 1 / k of it,
    size_shares: tuple[float, float] = 1 / 16, 1 / 3  # within these limits
    full_effort_size: int = 4  # a larger set gets 4 / k of that work on the true objective
    constrained_factor: float = 1.4  # budgets and spacing make more local optima
    proof_work: float = 15.0  # is allowed besides, if a proof is sure to end within it
    least_solves: int = 6  # for a first set and a bound, however slow a solve is,
    solves_per_member: int = 3  # and for one round of swaps,
    most_members: int = 25  # but not of more members than this

    screening_share: float = 0.7  # of the time, for surrogates
    most_surrogates: int = 8
    surrogate_share: float = 0.07  # of the work, for each surrogate until one is accurate
    surrogate_error: float = 2e-3  # one that misjudges its best sets by less is accurate
    least_surrogate_value: float = 0.15  # of the true value; a lower one has lost too much

    relaxation_share: float = 0.1  # of the work; the bound rises little after its first steps
    relaxation_steps: int = 60  # the bound then rises by under 0.1% a step
    enumeration_share: float = 0.15  # for cuts to thin out a list that is too long to solve
    enumeration_batch: int = 64  # sets that are solved before their cuts are applied

    most_gradients: int = 1_500  # of more items, each swap looks at a random sample
    most_estimates: int = 300  # rough ones in a swap: a third each steep, similar and random
    finalists: int = 4  # fine estimates in a swap; the rough ones rank the best among so many
    most_depth: int = 32  # newcomers that are solved for in a swap, in the last look at the best
    remembered_neighbours: int = 2_000  # the most similar items of each member
    near_neighbours: int = 16  # among which a member moves in a small perturbation
    most_idle_restarts: int = 60  # 20 starts and 20 perturbations found the best known on meshes
    new_optimum_idleness: float = 0.25  # a restart that ends somewhere new counts only this much


TUNING = SearchTuning()
