"""States to actuate, or to measure, so that a model works at its own values."""

import warnings
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ctrlstruct.core.candidates import Candidates, Offer, split_offer
from ctrlstruct.core.minimum import select
from ctrlstruct.core.problem import Problem
from ctrlstruct.core.selection import Selection
from ctrlstruct.core.verification.limits import MOST_STATES_SEARCHED
from ctrlstruct.core.verification.margins import check_rtol, check_states
from ctrlstruct.core.verification.rank import Rank, check_size, exact_rank, untied_note
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verification.round_off import (
    NO_VALUES,
    check_round_off,
    has_symbols,
    is_pattern,
    level_to_ask,
)
from ctrlstruct.model.convert import as_model, read_model, transposed
from ctrlstruct.model.matrices import is_free
from ctrlstruct.model.model import Model
from ctrlstruct.structure.nominal.margin_search import (
    MarginSearch,
    NoGainError,
    weak_modes,
    with_columns,
)
from ctrlstruct.structure.nominal.repair import SubmodularCover
from ctrlstruct.structure.tie_breaking import weigh
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import InfeasibleError, ModelError
from ctrlstruct.support.printing import count
from ctrlstruct.support.progress import Progress, Reporter
from ctrlstruct.support.side import SENSORS

_MOST_STATES_FOR_A_NOTE = 200  # printing should not wait long for the margins


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NominalSelection(Selection):
    """States or candidates that work at a model's values. They share signals only if that works."""

    _rtol: float | None
    _has_unknowns: bool  # whether some entries are symbols, or have no value
    _is_pattern: bool  # whether A has no values
    _designed: Model | None  # the model with the new inputs, if its round-off is to be checked
    _may_share: bool = True

    @cached_property
    def _drivers(self) -> Ints:
        return super()._drivers if self._may_share else self.indices

    def _with_sharing_checked(self, plant: Model) -> "NominalSelection":
        """Give each state its own signal, if the model fails with the shared ones."""
        if self.signals == len(self) or _works(plant, self._wiring("shared")[0], self._rtol):
            return self
        return replace(self, _may_share=False)

    @property
    def _goal(self) -> str:
        values = "for almost all values" if self._has_unknowns else "at its own values"
        margins = "" if self._rtol is None else f", with margins above {self._rtol:g}"
        return f"{self._problem.side.goal} {values}{margins}"

    @property
    def _cover_is_tight(self) -> bool:
        return False

    @property
    def _search_notes(self) -> list[str]:
        return []

    @property
    def _round_off_notes(self) -> list[str]:
        notes = super()._round_off_notes + [NO_VALUES] * self._is_pattern
        if notes or self._designed is None:
            return notes
        holds, found, *_ = check_round_off(self._designed, None)
        if holds or found is None:
            return []
        modes = count(int(found.modes.counted.sum()), f"un{self._problem.side.goal} mode")
        hides = "may hide" if holds is None else "hides"
        level = Option("rtol", level_to_ask(found.rtol))
        caveat = f"That holds in exact arithmetic, but round-off {hides} {modes}."
        return [Text(caveat, " To allow for that, pass ", level, ".")]


def nominal_inputs(
    model: Any,
    B: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    rtol: float | None = None,
    keep_inputs: bool = True,
    tol: float = 0,
) -> Selection:
    """Find states to actuate so that a model is controllable at its own values.

    Equal or related entries can make a model need more inputs than its pattern does. Symbols take
    random values, the same wherever one occurs; a model without values gets the answer for its
    pattern. The set always works, but it may not be the best: see `Selection.optimal`.

    Parameters
    ----------
    model, B, forbidden, cost, candidates, keep_inputs, tol
        As in `minimum_inputs`.
    rtol : float, optional
        With the chosen inputs, every margin from `controllability_margins` must exceed this.
        Use it if rounding has made a mode barely controllable, so that the exact rank is full.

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
    its cost. Then it tries all cheaper sets, if they are few. The lower bound uses that a mode with
    k independent eigenvectors needs k inputs.

    Examples
    --------
    >>> import networkx as nx
    >>> star = -nx.laplacian_matrix(nx.star_graph(5))
    >>> choice = cs.nominal_inputs(star)
    >>> len(cs.minimum_inputs(star)), len(choice), choice.optimal
    (1, 4, True)
    """
    rtol, checked = check_rtol(rtol), read_model(model, B, tol=tol)
    plant, offer = split_offer(checked, candidates, keep=keep_inputs, tol=tol)
    return _select(plant, offer, forbidden, cost, rtol)


def nominal_sensors(
    model: Any,
    C: Any = None,
    *,
    forbidden: Any = (),
    cost: Any = None,
    candidates: Any = None,
    rtol: float | None = None,
    keep_outputs: bool = True,
    tol: float = 0,
) -> Selection:
    """Find states to measure so that a model is observable at its own values.

    Parameters
    ----------
    model, C, forbidden, cost, candidates, keep_outputs, tol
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
    rtol, dual = check_rtol(rtol), transposed(read_model(model, C=C, tol=tol))
    dual, offer = split_offer(dual, candidates, keep=keep_outputs, side=SENSORS, tol=tol)
    return _select(dual, offer, forbidden, cost, rtol)


def _select(plant: Model, offer: Offer, forbidden: Any, cost: Any, rtol: float | None) -> Selection:
    """Do the work of `nominal_inputs` for a checked model, or for sensors on its dual."""
    n = len(plant.names)
    with Progress("Choosing", 1) as progress:
        check_size(Entries.of(plant))
        if rtol is not None:
            check_states(plant)
        problem = Problem.of(plant, forbidden, cost, offer=offer)
        choice = select(problem)
        rank = _rank_with(plant, problem.offer.columns(choice.indices))
        if rank.untied:
            warnings.warn(untied_note(rank.untied), stacklevel=3)
        if rank.value < n and n > MOST_STATES_SEARCHED:
            raise ModelError(
                f"With the states from its zero pattern, this model has rank {rank.value:,} "
                f"of {n:,}. The search for other states is limited to "
                f"{MOST_STATES_SEARCHED:,} states."
            )
        if rank.value < n or rtol is not None:
            choice = _improved(plant, problem, choice, rank.value < n, rtol, progress.task())

        designed = with_columns(plant, problem.offer.columns(choice.indices))
        has_unknowns = is_pattern(designed) or has_symbols(designed)
        is_checked = rtol is None and n <= _MOST_STATES_FOR_A_NOTE and not has_unknowns
        return NominalSelection(
            **{field.name: getattr(choice, field.name) for field in fields(choice)},
            _rtol=rtol,
            _has_unknowns=has_unknowns,
            _is_pattern=is_free(plant.A),
            _designed=as_model(designed) if is_checked else None,  # a copy, as it is read later
        )._with_sharing_checked(plant)


def _rank_with(plant: Model, columns: Matrix) -> Rank:
    return exact_rank(Entries.of(with_columns(plant, columns)).readings(), np.random.default_rng())


def _works(plant: Model, columns: Matrix, rtol: float | None) -> bool:
    if _rank_with(plant, columns).value < len(plant.names):
        return False
    return rtol is None or not len(weak_modes(with_columns(plant, columns), rtol))


def _improved(
    plant: Model,
    problem: Problem,
    structural: Selection,
    is_deficient: bool,
    rtol: float | None,
    report: Reporter,
) -> Selection:
    """Return a selection that works at the model's own values, from one for the pattern."""
    weighed = weigh(problem, np.arange(len(problem.forbidden)))
    weights, scale, chosen = weighed.of, weighed.scale, structural.indices.tolist()
    bound = int(Fraction(structural.lower_bound) / weighed.costs.unit) * scale
    if structural.optimal:  # but for its rows x' = v, which `select` avoids only all at once
        bound = sum(weights[item] for item in chosen) // weighed.member * weighed.member
    if is_deficient:
        chosen, bound = _search_exactly(plant, problem, weights, chosen, bound, report)
    if rtol is not None:
        try:
            search = MarginSearch(plant, problem.offer, weights, rtol, report)
            chosen, bound = search.solve(chosen, bound)
        except NoGainError as error:
            raise _too_weak(problem, error.args[0], rtol) from None
    indices = np.array(sorted(chosen), dtype=np.intp)
    total, lowest = weighed.totals(indices, bound // scale)
    return Selection(indices, total, structural.phases, lowest, problem)


def _search_exactly(
    plant: Model,
    problem: Problem,
    weights: dict[int, int],
    chosen: list[int],
    bound: int,
    report: Reporter,
) -> tuple[list[int], int]:
    """Return a set that works for each reading of the values, and a bound on the weight of any."""
    own, offered, rng = len(plant.inputs), len(problem.forbidden), np.random.default_rng()
    # One draw for the model and the offer keeps the ties between their symbols.
    whole = Entries.of(with_columns(plant, problem.offer.columns(np.arange(offered))))
    repairs = []
    for system in (reading.draw(rng) for reading in whole.readings()):
        fixed = np.r_[:own, own + offered : system.B.shape[1]]  # a singular E adds some
        columns = system.B[:, own : own + offered]
        repairs.append(
            SubmodularCover(system._replace(B=system.B[:, fixed]), columns, weights, rng, report)
        )
    for done, repair in enumerate(repairs):
        if repair.controls(chosen):
            continue
        if len(stuck := repair.out_of_reach()):
            raise _out_of_reach(problem, stuck)
        found, bound = repair.solve(chosen, bound)
        chosen = found if all(r.controls(found) for r in repairs[:done]) else [*{*chosen, *found}]
    return chosen, bound


def _out_of_reach(problem: Problem, states: Ints) -> InfeasibleError:
    states = np.setdiff1d(states, np.asarray(problem.offer.kinematic, dtype=np.intp))
    listing = problem.names.listing(states)
    cause = f"need one of the forbidden states {listing}. Allow at least one of them."
    if isinstance(problem.offer, Candidates):
        allowed = "allowed " * bool(problem.forbidden.any())
        cause = f"are missed by every {allowed}candidate. They involve the states {listing}."
    message = f"No solution: some modes {cause}"
    return InfeasibleError(message, problem.names.take(states))


def _too_weak(problem: Problem, states: Ints, rtol: float) -> InfeasibleError:
    noun = problem.offer.names.noun
    message = Text(
        f"No solution was found: no allowed {noun} raises the margins above {rtol:g} for some "
        f"modes, which involve the states {problem.names.listing(states)}. Allow more {noun}s, "
        "or lower ",
        Option("rtol"),
        ".",
    )
    return InfeasibleError(message, problem.names.take(states))
