"""States to actuate, or to measure, so that a model works at its own values."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.algorithms.covering.implicit import cheapest_set
from ctrlstruct.algorithms.covering.search import Covering
from ctrlstruct.core.candidates import Candidates, read_side
from ctrlstruct.core.certificate import Certificate
from ctrlstruct.core.guarantee import Structural
from ctrlstruct.core.lags import choose_with_lags
from ctrlstruct.core.minimum import structural_set
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection, choose, shared_columns
from ctrlstruct.core.verification.margins import check_rtol, check_states
from ctrlstruct.core.verification.noise import is_inexact
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.core.verification.rank import Rank, check_size, exact_rank, untied_note
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.round_off import (
    NO_VALUES,
    REPAIR_RTOL,
    check_round_off,
    has_values,
)
from ctrlstruct.model.matrices import is_free
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.structure.nominal.margin_search import MarginTest, weak_modes, with_columns
from ctrlstruct.structure.nominal.repair import RankTest
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError, check_time_limit, warn
from ctrlstruct.support.limits import MAX_MARGIN_STATES, MAX_NOMINAL_STATES
from ctrlstruct.support.printing import count
from ctrlstruct.support.progress import Progress
from ctrlstruct.support.side import ACTUATORS, SENSORS

_MOST_STATES_FOR_A_NOTE = 200  # printing should not wait long for the margins


def nominal_inputs(
    model: Any,
    B: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    rtol: float | None = None,
    keep_inputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find states to actuate so that a model is controllable at its own values.

    Equal or related entries can make a model need more inputs than its pattern does. Symbols take
    random values, the same wherever one occurs; a model without values gets the answer for its
    pattern. The set always works, but it may not be the best: see `Selection.optimal`.

    Parameters
    ----------
    model, B, forbidden, cost, candidates, keep_inputs, time_limit, tol
        As in `minimum_inputs`.
    rtol : float, optional
        With the chosen inputs, every margin from `controllability_margins` must exceed this.
        Use it if rounding has made a mode barely controllable, so that the exact rank is full.
        Without it, a model in single precision or with a `Model.accuracy` must pass `verify`'s
        test of round-off at that accuracy.

    Returns
    -------
    Selection
        No set that works costs less than its `lower_bound`. The shared layout joins states on
        one input only if the model is then still controllable at these values.

    Raises
    ------
    InfeasibleError
        If no set of allowed states, or candidates, will do.
    ModelError
        If the set of `minimum_inputs` does not work and there are more than 2,000 states; with
        `rtol`, if the model is past the limits of `controllability_margins`.

    See Also
    --------
    minimum_inputs : The fewest states for the pattern alone.
    nominal_sensors : The same question for outputs.
    kalman_rank : The test that the result passes.

    Notes
    -----
    The problem is NP-hard. The search keeps adding the state that raises the Kalman rank most for
    its cost. A mode with k independent eigenvectors needs k inputs, and an integer program on such
    conditions gives cheaper sets and the lower bound.

    Examples
    --------
    >>> import networkx as nx
    >>> star = -nx.laplacian_matrix(nx.star_graph(5))
    >>> choice = cs.nominal_inputs(star)
    >>> len(cs.minimum_inputs(star)), len(choice), choice.optimal
    (1, 4, True)
    """
    budget = Budget(check_time_limit(time_limit))
    plant = read_side(model, ACTUATORS, B, tol=tol)
    plant, offer = Candidates.read(
        plant, candidates, forbidden=forbidden, cost=cost, keep=keep_inputs, tol=tol
    )
    return select_nominal(plant, offer, budget, check_rtol(rtol))


def nominal_sensors(
    model: Any,
    C: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    rtol: float | None = None,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    tol: float = 0,
) -> Selection:
    """Find states to measure so that a model is observable at its own values.

    Parameters
    ----------
    model, C, forbidden, cost, candidates, keep_outputs, time_limit, tol
        As in `minimum_sensors`.
    rtol : float, optional
        As in `nominal_inputs`, for the margins of the dual.

    Returns
    -------
    Selection
        Of sensors, so `augment` adds outputs.

    Raises
    ------
    InfeasibleError, ModelError
        As in `nominal_inputs`.

    See Also
    --------
    nominal_inputs : The same question for inputs.
    minimum_sensors : The fewest states for the pattern alone.

    Notes
    -----
    These are the states to actuate in the dual system ``(Aᵀ, Cᵀ)``.

    Examples
    --------
    >>> twins = cs.as_model(-np.eye(2), C=[1, 1])
    >>> len(cs.minimum_sensors(twins)), len(cs.nominal_sensors(twins))
    (0, 1)
    """
    budget = Budget(check_time_limit(time_limit))
    dual = read_side(model, SENSORS, C=C, tol=tol)
    dual, offer = Candidates.read(
        dual, candidates, side=SENSORS, forbidden=forbidden, cost=cost, keep=keep_outputs, tol=tol
    )
    return select_nominal(dual, offer, budget, check_rtol(rtol))


def select_nominal(
    plant: Model, offer: Candidates, budget: Budget, rtol: float | None = None
) -> Selection:
    """Do the work of `nominal_inputs` for what `Candidates.read` returns, on either side."""

    def solve(plant: Model, offer: Candidates) -> Selection:
        check_size(Entries.of(plant))
        if rtol is not None:
            check_states(plant)
        whole = plant if offer.are_states else _whole(plant, offer)
        guarantee = Nominal(
            plant=deepcopy(plant),
            rtol=rtol,
            has_values=has_values(whole),
            has_errors=rtol is None and has_values(whole) and is_inexact(whole),
        )
        return choose(Problem.of(plant, offer), guarantee, budget)

    with Progress("Choosing", 1):
        return choose_with_lags(plant, offer, solve)


@dataclass(frozen=True, eq=False, kw_only=True)
class Nominal(Structural):
    """Controllability at the values of `plant`."""

    plant: Model
    rtol: float | None
    has_values: bool  # whether the entries are numbers, the candidates' too
    has_errors: bool  # whether their own accuracy takes the place of `rtol`
    sharing_note = ""  # since `drivers` tests the shared signals

    def goal(self, problem: Problem) -> str:
        """Say at which values, and with which margins."""
        values = "at its own values" if self.has_values else "for almost all values"
        if self.rtol is not None:
            values += f", with margins above {self.rtol:g}"
        elif self._tests_margins:
            values += ", allowing for their errors"
        return f"{problem.side.goal} {values}"

    @cached_property
    def _tests_margins(self) -> bool:
        if not self.has_errors or len(self.plant.names) > MAX_MARGIN_STATES:
            return self.rtol is not None
        with suppress(ModelError):  # which an index above 1 raises
            return explicit_form(self.plant) is not None
        return False

    def cheapest(self, problem: Problem, budget: Budget) -> Covering:
        """Start from the set for the pattern, repair its rank, and then its margins."""
        n = len(problem.names)
        found = structural_set(problem, budget)
        rank = _rank(with_columns(self.plant, problem.offer.columns(found.chosen)))
        if rank.untied:
            warn(untied_note(rank.untied))
        if rank.value < n and n > MAX_NOMINAL_STATES:
            raise ModelError(
                f"With the states from its zero pattern, this model has rank {rank.value:,} "
                f"of {n:,}. The search for other states is limited to "
                f"{MAX_NOMINAL_STATES:,} states."
            )
        if rank.value < n:
            # One draw for the model and the offer keeps the ties between their symbols.
            whole = Entries.of(_whole(self.plant, problem.offer))
            test = RankTest(whole, len(problem.signals), problem.offer, budget)
            is_restricted = problem.forbidden.any() or not problem.offer.are_states
            if is_restricted and len(stuck := test.out_of_reach()):
                raise _out_of_reach(problem, stuck)
            starts = [np.zeros_like(test.allowed), found.copies > 0]
            found = cheapest_set(test, starts, found.bound)
        if self._tests_margins:
            margins = MarginTest(self.plant, problem.offer, self.rtol, found.bound, budget)
            found = cheapest_set(margins, [found.copies > 0], found.bound)
        return found

    def drivers(self, problem: Problem, chosen: Ints) -> Ints:
        """Share signals as the pattern allows, unless the model then fails."""
        drivers = super().drivers(problem, chosen)
        if len(drivers) == len(chosen):
            return chosen
        shared = with_columns(self.plant, shared_columns(problem, chosen, drivers))
        if _rank(shared).value < len(problem.names):
            return chosen
        is_weak = self._tests_margins and len(weak_modes(shared, self.rtol, problem.side))
        return chosen if is_weak else drivers

    def round_off_notes(self, problem: Problem, chosen: Ints) -> list[str]:
        """Say also if the exact rank is full only by round-off."""
        notes = super().round_off_notes(problem, chosen)
        if is_free(self.plant.A):
            notes.append(NO_VALUES)
        is_slow = len(problem.names) > _MOST_STATES_FOR_A_NOTE and not self.has_errors
        if notes or self.rtol is not None or is_slow:
            return notes
        designed = with_columns(self.plant, problem.offer.columns(chosen))
        if not has_values(designed):
            return []
        holds, found, skipped, _ = check_round_off(designed, None, problem.side)
        if found is None and self.has_errors:
            return [f"That holds for the entries as stored. Their errors are {skipped}."]
        if holds or found is None:
            return []
        if self.has_errors:
            doubt = "The test of round-off finds no fault, but is undecided for some modes: see "
            return [Text(doubt, Call("verify"), ".")]
        modes = count(len(found.lost), f"un{problem.side.goal} mode")
        hides = "may hide" if holds is None else "hides"
        caveat = f"That holds in exact arithmetic, but round-off {hides} {modes}."
        return [Text(caveat, " To allow for that, pass ", Option("rtol", REPAIR_RTOL), ".")]

    def certificate(self, problem: Problem, chosen: Ints) -> Certificate:
        """Return the proof that the set works for almost all values."""
        return replace(super().certificate(problem, chosen), claims_smallest=False)

    def purpose(self, problem: Problem) -> Purpose:
        """Ask for the test at the model's own values."""
        return Purpose("values", rtol=self.rtol)


def _whole(plant: Model, offer: Candidates) -> Model:
    return with_columns(plant, offer.columns(np.arange(len(offer))))


def _rank(model: Model) -> Rank:
    return exact_rank(Entries.of(model).readings(), np.random.default_rng())


def _out_of_reach(problem: Problem, states: Ints) -> InfeasibleError:
    states = np.setdiff1d(states, np.asarray(problem.offer.kinematic, dtype=np.intp))
    listing = problem.names.listing(states)
    cause = f"need one of the forbidden states {listing}. Allow at least one of them."
    if not problem.offer.are_states:
        every = "every allowed" if problem.forbidden.any() else "every"
        cause = f"are missed by {every} candidate. They involve the states {listing}."
    return InfeasibleError(f"No solution: some modes {cause}", problem.names.take(states))
