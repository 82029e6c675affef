"""The modes that no feedback can make decay, whatever the units of the states and inputs.

(A, B) is stabilisable if ``[A - λI, B]`` has full row rank at each eigenvalue λ that does not
decay (Hautus, Indag. Math. 32, 1970). A failure is certain only if relative errors of `ROUND_OFF`
in the single entries explain it, since no change of units alters those.
"""

from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.linalg.balancing import balance
from ctrlstruct.algorithms.linalg.pbh.grading import Grade
from ctrlstruct.algorithms.linalg.pbh.modes import judge, unit_and_shift
from ctrlstruct.algorithms.linalg.pbh.spectrum import Array, Spectrum
from ctrlstruct.algorithms.linalg.pbh.uncertainty import Accuracy
from ctrlstruct.algorithms.linalg.systems import worst_first
from ctrlstruct.support.arrays import ROUND_OFF, Floats, Ints

_ELIMINATION_WORK = 10**8  # over n³: how many modes get a closer look, in about a second
_PARTICIPATION = 1e-4  # a state is named if it has this share of a mode's largest entry


class Mode(NamedTuple):
    """An eigenvalue that fails the test, or that doubles cannot show to pass it."""

    value: complex
    states: Ints  # an input (or a weight) on one of these would move (or see) it
    is_certain: bool

    def __str__(self) -> str:
        real, imaginary = self.value.real, abs(self.value.imag)
        return f"{real:.4g} ± {imaginary:.4g}j" if imaginary else f"{real:.4g}"


def unobservable_mode(A: Floats, C: Floats, *, discrete: bool, growing: bool) -> Mode | None:
    """Return a mode on the stability boundary that C does not see, or None if there is none.

    With `growing`, the modes past the boundary count too, so None means that (A, C) is detectable.
    """
    return unstabilizable_mode(A.T, C.T, discrete=discrete, growing=growing)


def fewest_to_stabilize(A: Floats, B: Floats, *, discrete: bool) -> int:
    """Return a lower bound on the number of columns that B lacks to make (A, B) stabilisable.

    That is the largest rank defect of ``[A - λI, B]`` at a repeated λ that does not decay.
    """
    values, sides, edges = _eigenvalues(A, discrete)
    points = np.where(sides, values, edges)[(sides >= 0) & (values.imag >= 0)]
    same = np.isclose(points[:, None], points, rtol=ROUND_OFF, atol=0)
    repeats = same.sum(axis=1) * ~np.tril(same, -1).any(axis=1)  # at the first of each kind
    repeated = points[np.argsort(-repeats, kind="stable")][: np.count_nonzero(repeats > 1)]
    defects = (_left_null_space(A, B, point)[1] for point in _affordable(repeated, len(A)))
    return max(defects, default=0)


def unstabilizable_mode(
    A: Floats, B: Floats, *, discrete: bool, growing: bool = True
) -> Mode | None:
    """Return a mode on the boundary, or if `growing` also past it, that B may not move.

    A certain mode comes before a doubtful one, and then the least stable comes first.
    """
    values, sides, edges = _eigenvalues(A, discrete)
    matters = sides >= 0 if growing else sides == 0
    if not matters.any():
        return None
    accuracy = Accuracy(ROUND_OFF, False, ROUND_OFF, 0, discrete, is_typed=True)
    found = judge(A, B, accuracy, [discrete], quick=True)[0]
    grades = np.full(len(A), Grade.CONTROLLABLE)
    np.maximum.at(grades, np.abs(found.eigenvalues[:, None] - values).argmin(axis=1), found.grades)
    suspects = np.flatnonzero(matters & (grades > Grade.CONTROLLABLE) & (values.imag >= 0))
    suspects = suspects[worst_first(values[suspects], discrete=discrete)]
    doubtful = None
    for at in _affordable(suspects[np.argsort(-grades[suspects], kind="stable")], len(A)):
        point = values[at] if sides[at] else edges[at]
        parts, defect = _left_null_space(A, B, point)
        # Within round-off of the boundary, the rank must fall on the boundary itself. If no other
        # mode is as near, a singular A - point·I shows that, and is less sensitive.
        is_alone = np.isclose(edges[sides == 0], point, atol=0).sum() == 1
        if is_alone and not (defect or sides[at]):
            defect = _left_null_space(A, B[:, :0], point)[1]
        states = np.flatnonzero(parts > _PARTICIPATION * parts.max())
        if grades[at] == Grade.UNCONTROLLABLE and (sides[at] or defect):
            return Mode(complex(point), states, is_certain=True)
        doubtful = doubtful or Mode(complex(values[at]), states, is_certain=False)
    return doubtful


def _affordable(modes: Array, n: int) -> Array:
    return modes[: _ELIMINATION_WORK // max(n, 100) ** 3 + 1]


def _eigenvalues(A: Floats, discrete: bool) -> tuple[Array, Ints, Array]:
    """Return the eigenvalues, their sides of the stability boundary, and its nearest points.

    A side is -1 if the mode decays, 1 if it grows, and 0 if round-off could put it on the boundary.
    """
    unit, shift = unit_and_shift(A, discrete)
    spectrum = Spectrum(A / unit - shift * np.eye(len(A)), shift)
    values = (spectrum.merged + shift) * unit
    sizes = np.abs(values)
    edges = np.where(sizes, values, 1) / np.where(sizes, sizes, 1) if discrete else 1j * values.imag
    is_clear = spectrum.errors_to(np.arange(len(A)), edges / unit - shift) > ROUND_OFF
    sides = np.sign(sizes - 1 if discrete else values.real).astype(int) * is_clear
    return values, sides, edges


def _left_null_space(A: Floats, B: Floats, point: complex) -> tuple[Floats, int]:
    """Return each state's part in the left null space of ``[A - point·I, B]``, and its dimension.

    This is Gaussian elimination with complete pivoting, in which an entry becomes zero when its
    terms cancel to `ROUND_OFF`. At full rank the parts are those of the row that is left last.
    """
    system, identity = np.hstack(balance(A, B)), np.eye(len(A))
    shift = (point if point.imag else point.real) * np.eye(*system.shape)
    # The identity on the right records which combination of the rows each row has become.
    rows, width = np.hstack([system - shift, identity]), system.shape[1]
    terms = np.hstack([np.abs(system) + np.abs(shift), identity])
    rows[np.abs(rows) <= ROUND_OFF * terms] = 0
    sizes = np.abs(rows[:, :width]).max(axis=1)  # of the rows that have not been pivots
    is_left = np.ones(len(A), dtype=bool)
    while is_left.sum() > 1 and sizes.any():
        row = sizes.argmax()
        column = np.abs(rows[row, :width]).argmax()
        is_left[row], sizes[row] = False, 0
        others = np.flatnonzero(is_left & (rows[:, column] != 0))
        step = np.outer(rows[others, column] / rows[row, column], rows[row])
        terms[others] += np.abs(step)
        step = rows[others] - step
        step[np.abs(step) <= ROUND_OFF * terms[others]] = 0
        rows[others], sizes[others] = step, np.abs(step[:, :width]).max(axis=1)
    return np.abs(rows[is_left, width:]).max(axis=0), 0 if sizes.any() else int(is_left.sum())
