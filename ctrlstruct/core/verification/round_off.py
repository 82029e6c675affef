"""The verdict of floating point on any kind of model: with numbers, with symbols, for targets."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ctrlstruct.core.verification.margins import findings_of
from ctrlstruct.core.verification.noise import is_inexact
from ctrlstruct.core.verification.targets import RankGoal, SensedTargets, Targets
from ctrlstruct.model import matrices
from ctrlstruct.model.model import Model
from ctrlstruct.model.roles import without_disturbances
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_MARGIN_STATES
from ctrlstruct.support.side import ACTUATORS, Side

if TYPE_CHECKING:
    from ctrlstruct.core.verification.findings import Findings

REPAIR_RTOL = 1e-8  # to advise for doubles: well clear of the level at which a mode is lost
_SAMPLES = 3  # of the symbols; a defect shows in each, and bad luck does not
_WHO = "margins need"
NO_VALUES = (
    "A has no values, so this answer is for its pattern. It can fail at special values, such as "
    "equal weights on all edges. To check those, give the model its values."
)
_LONG_INTEGER = 2**40  # a fraction with a part this long was a float
_DIGITS = 40  # so that the values add no round-off of their own


class RoundOff(NamedTuple):
    """Whether the model is controllable, or meets its goal, by more than round-off."""

    holds: bool | None
    findings: "Findings | None" = None
    skipped: str = ""  # why it is open without findings
    is_sampled: bool = False  # whether the findings are for random values of symbols


def check_round_off(
    model: Model, rtol: float | None, side: Side = ACTUATORS, goal: RankGoal | None = None
) -> RoundOff:
    """Judge a checked model. One without values, or with exact symbolic ones, has no round-off."""
    if is_pattern(model):
        return RoundOff(True)
    model = model if goal is None else goal.posed(model)
    if not has_symbols(model):
        return _with_numbers(model, rtol, side, goal)

    if not _has_floats(model):
        return RoundOff(True)
    found, rng = RoundOff(None), np.random.default_rng(0)
    for _ in range(_SAMPLES):
        try:
            numeric = _with_random_values(model, rng)
        except ModelError:
            return RoundOff(None, skipped="not checked, as some terms have no numeric value")
        found = _with_numbers(numeric, rtol, side, goal)._replace(is_sampled=True)
        if found.holds or found.findings is None:
            break
    return found


def fails_when_inexact(model: Model, side: Side, goal: RankGoal | None = None) -> bool:
    """Whether a model's entries are inexact, and it fails within their accuracy."""
    return is_inexact(model) and check_round_off(model, None, side, goal).holds is False


def has_values(model: Model) -> bool:
    """Whether every entry of A, B and E is a number."""
    return not (is_pattern(model) or has_symbols(model))


def is_pattern(model: Model) -> bool:
    """Whether some entries are free parameters."""
    parts = (model.A, model.B) if model.E is None else (model.A, model.B, model.E)
    return any(matrices.is_free(part) and (part is model.A or part.sum()) for part in parts)


def has_symbols(model: Model) -> bool:
    """Whether an entry of A, B or E is a term without a value."""
    if matrices.storage_of(model.A) != "symbolic":
        return False
    from ctrlstruct.model.symbolic.sympy_matrices import value_of

    parts = (model.A, model.B) if model.E is None else (model.A, model.B, model.E)
    return any(value_of(entry) is None for part in parts for entry in part.todok().values())


def _with_numbers(model: Model, rtol: float | None, side: Side, goal: RankGoal | None) -> RoundOff:
    try:
        is_symbolic = matrices.storage_of(model.C) == "symbolic"
        lacks_numbers = is_symbolic or matrices.is_free(model.C) or matrices.is_free(model.D)
        if goal is not None and model.outputs and lacks_numbers:
            model = _with_random_values(model, np.random.default_rng(0))
        if isinstance(goal, Targets):
            parts, _, states = goal.upstream(model.matrices)
            model = replace(model, **parts, names=model.names.subset(states))
        if len(model.names) > MAX_MARGIN_STATES:
            return RoundOff(None, skipped=f"not checked above {MAX_MARGIN_STATES:,} states")
        found = findings_of(without_disturbances(model), rtol, side, quick=True)
    except ModelError:
        return RoundOff(None, skipped="not checked, as the model has no state-space form")
    if goal is None:
        return RoundOff(found.controllable, found)
    if isinstance(goal, SensedTargets):
        F, G = np.eye(len(model.names))[:, goal.indices], np.zeros((len(model.outputs), len(goal)))
        if goal.are_outputs:  # they are the first inputs of the posed dual
            F, G = (matrices.to_numbers(x, "C", _WHO)[:, goal.indices] for x in (model.B, model.D))
        return RoundOff(found.determines(F, G), found)
    if goal.are_outputs:
        C, D = (matrices.to_numbers(part, "C", _WHO) for part in (model.C, model.D))
    else:
        C, D = 1.0 * (states == goal.indices[:, None]), np.zeros((len(goal), len(model.inputs)))
    is_implied = found.controllable and not goal.are_outputs
    return RoundOff(is_implied or found.steers(C, D), found)


def _has_floats(model: Model) -> bool:
    """Whether a symbolic model holds a float that is not a short decimal, or was one."""
    from ctrlstruct.model.symbolic.terms import without_floats

    numbers = (without_floats(part) for part in _parts(model) if part.is_Float or part.is_Rational)
    sizes = (abs(whole) for number in numbers for whole in number.as_numer_denom())
    return any(size < 10**400 and int(str(size).rstrip("0") or 0) > _LONG_INTEGER for size in sizes)


def _with_random_values(model: Model, rng: np.random.Generator) -> Model:
    """Return the model with numbers: near 1 for each parameter, with a sign that it allows."""
    import sympy

    from ctrlstruct.model.symbolic.terms import is_parameter

    values = {}
    for symbol in sympy.ordered(p for p in _parts(model) if is_parameter(p) and p is not sympy.pi):
        size = rng.uniform(0.5, 1.5)
        value = sympy.Integer(int(8 * size)) if symbol.is_integer else sympy.Float(size, _DIGITS)
        values[symbol] = -value if symbol.is_nonpositive else value

    def numeric(name: str, matrix: Matrix) -> Matrix:
        if matrices.is_free(matrix):
            return matrices.convert(matrix, "dense") * rng.uniform(0.5, 1.5, matrix.shape)
        if matrices.storage_of(matrix) != "symbolic":
            return matrix
        entries = {at: entry.xreplace(values) for at, entry in matrix.todok().items()}
        return matrices.to_numbers(sympy.SparseMatrix(*matrix.shape, entries), name, _WHO)

    return replace(model, **{name: numeric(name, part) for name, part in model.matrices.items()})


def _parts(model: Model) -> list[Any]:
    from ctrlstruct.model.symbolic.terms import subterms

    symbolic = (m for m in model.matrices.values() if matrices.storage_of(m) == "symbolic")
    return subterms(entry for matrix in symbolic for entry in matrix.todok().values())
