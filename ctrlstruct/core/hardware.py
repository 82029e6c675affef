"""Choose among candidates, or with spares for failures, by an integer covering program."""

import time

import numpy as np

from ctrlstruct.algorithms.covering.cover import Cover, TooManyLossesError, is_valid, short_sets
from ctrlstruct.algorithms.covering.search import search
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.problem import Problem, survives_losses
from ctrlstruct.core.selection import Selection
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import count
from ctrlstruct.support.side import SENSORS

MOST_FAILURES = 100  # each failure adds a copy of every actuator to the search


def select_hardware(problem: Problem, time_limit: float | None) -> Selection:
    """Solve a problem as an integer covering program."""
    if problem.failures > MOST_FAILURES:
        raise ValueError(f"failures must be at most {MOST_FAILURES}, but it is {problem.failures}.")
    start, cover, own = time.monotonic(), problem.as_cover(), problem.B.shape[1]
    try:
        _require_solution(problem, cover)
        copies, bound = search(cover, time_limit)
    except TooManyLossesError:
        raise ModelError(
            f"There are too many ways to lose {count(problem.failures, problem.side.signal)} of "
            "this model to check them all. Ask for fewer failures."
        ) from None

    def listed(copies: Ints) -> Ints:
        return np.repeat(np.arange(len(copies) - own), copies[own:])

    relies, other = False, None
    has_copies = isinstance(problem.offer, Candidates) and copies.max() > 1
    if has_copies and not survives_losses(alike := cover.with_like_copies(), copies):
        left = None if time_limit is None else max(0, start + time_limit - time.monotonic())
        sounder = _any_solution(alike, left)
        if sounder is not None and cover.total(sounder) <= cover.total(copies):
            copies = sounder
        else:
            relies, other = True, None if sounder is None else listed(sounder)

    chosen, costs = listed(copies), problem.costs
    total = len(chosen) if costs is None else costs.total(chosen)
    least = bound if costs is None else float(bound * costs.unit)
    if bound < cover.total(copies):  # rounding must not turn a gap into a proof
        least = min(least, float(np.nextafter(total, 0)))
    return Selection(
        chosen, total, 0, least, problem, _needs_unlike_copies=relies, _with_like_copies=other
    )


def _any_solution(cover: Cover, time_limit: float | None) -> Ints | None:
    try:
        return search(cover, time_limit).copies if is_valid(cover, cover.most) else None
    except TooManyLossesError:
        return None


def _require_solution(problem: Problem, cover: Cover) -> None:
    """Raise an `InfeasibleError` unless all that is allowed, taken together, will do."""
    side, names, failures = problem.side, problem.names, problem.failures
    has_candidates = isinstance(problem.offer, Candidates)
    if not has_candidates and problem.forbidden.any():
        problem.solve()  # explains why, if there is no solution even without failures
    allowed = f"{'allowed ' * bool(problem.forbidden.any())}{problem.offer.names.noun}"
    cure = "Allow one of them."
    if has_candidates:
        cure = f"Offer{', or allow,' * bool(problem.forbidden.any())} a candidate for them."
    verb = "sees" if side == SENSORS else "reaches"

    supply = cover.groups @ cover.most
    if not supply.all():
        states = problem.unreached(cover.inputs[:, cover.most > 0])
        raise InfeasibleError(
            f"No solution: no {allowed} {verb} {count(len(states), 'state')}: "
            f"{names.listing(states)}. {cure}",
            names.take(states),
        )
    if supply.min(initial=failures + 1) <= failures:
        states = np.sort(problem.groups[[supply.argmin()]].indices)
        raise InfeasibleError(
            f"No solution: no {allowed} {verb} {names.listing(states)}, and the "
            f"{count(int(supply.min()), side.signal)} that the model has there may fail. {cure}",
            names.take(states),
        )
    sets = short_sets(cover.A, cover.inputs, cover.most, failures)
    if sets.shape[0]:
        worst = sets[[np.diff(sets.indptr).argmin()]]
        states, (touches, needs) = np.sort(worst.indices), cover.cuts(worst)
        drivers = count(len(states) + failures - int(needs[0]), side.neighbours)
        spare = f", and {failures:,} more for failures" if failures else ""
        raise InfeasibleError(
            f"No solution: the {count(len(states), 'state')} {names.listing(states)} have "
            f"{drivers}, so they need {count(int(needs[0]) - failures, side.signal)}{spare}. "
            f"They can have only {int((touches @ cover.most)[0]):,}. {cure}",
            names.take(states),
        )
