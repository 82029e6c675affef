"""How near each mode is to being uncontrollable, in floating point."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.core.candidates import read_side
from ctrlstruct.core.verification.purpose import known_notes
from ctrlstruct.model.model import Model
from ctrlstruct.support.arrays import Floats
from ctrlstruct.support.errors import ModelError, check_number
from ctrlstruct.support.limits import MAX_MARGIN_STATES
from ctrlstruct.support.printing import Chart, Summary, Table, TabularReport, count
from ctrlstruct.support.side import ACTUATORS, Side

if TYPE_CHECKING:
    from ctrlstruct.core.verification.findings import Findings


@dataclass(frozen=True, eq=False, repr=False)
class Margins(TabularReport, Chart):
    """The modes of a model, and how far each is from being uncontrollable.

    `controllability_margins` returns one. `to_pandas` gives a row for each mode, the least stable
    first. With ``sensors=True`` it is about observability, and its attributes speak of the dual.

    Attributes
    ----------
    eigenvalues : ndarray of complex
        The finite modes, with multiplicity, sorted by real and then imaginary part.
    margins : ndarray of float
        For each eigenvalue λ, the smallest singular value of ``[A - λI, B]`` over the norm
        of ``[A B]``, after states and inputs are rescaled. The copies of a repeated eigenvalue
        have the same margin. The modes of states to which no path leads from an input have 0.
    stabilizable : bool
        Whether it is certain that every uncontrollable mode decays, in the model's timebase.
        With ``dt=None``, in both.
    rtol : float
        The margin at or below which a mode is uncontrollable.

    Examples
    --------
    >>> cs.controllability_margins(np.diag([-1, -1, 2]), [1, 1, 1]).uncontrollable
    array([-1.+0.j])
    """

    eigenvalues: NDArray[np.complex128]
    margins: Floats
    stabilizable: bool
    rtol: float
    _findings: "Findings"

    @property
    def uncontrollable(self) -> NDArray[np.complex128]:
        """The eigenvalues that no feedback moves, with their multiplicity, the least stable first.

        They include those that may be controllable only because of round-off.
        """
        return self.eigenvalues[self._findings.lost]

    @property
    def unobservable(self) -> NDArray[np.complex128] | None:
        """The same as `uncontrollable` with ``sensors=True``, and otherwise None."""
        return self._findings.side.pick(None, self.uncontrollable)

    @property
    def detectable(self) -> bool | None:
        """The same as `stabilizable` with ``sensors=True``, and otherwise None."""
        return self._findings.side.pick(None, self.stabilizable)

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.margins import plot_margins

        found = self._findings
        return plot_margins(
            self.eigenvalues,
            self.margins,
            found.modes.counted,
            discrete=bool(found.model.dt),
            rtol=self.rtol,
            is_certain=found.controllable is not None,
            side=found.side,
            **drawing,
        )

    def _table(self) -> Table:
        found = self._findings
        columns: dict[str, Any] = {"eigenvalue": self.eigenvalues, "margin": self.margins}
        columns[f"un{found.side.goal}"] = found.modes.counted
        return Table({name: x[found.order] for name, x in columns.items()}, indexed=False)

    def _summary(self) -> Summary:
        found, modes = self._findings, count(len(self.margins), "mode")
        side, notes = found.side, known_notes(found.model, found.side)
        errors = "round-off"
        if found.accuracy:
            errors = f"the accuracy of the entries, {found.accuracy:.0e}"
        if why := found.model.varying:
            notes.append(f"These are the modes of one instant, and prove nothing: {why}.")
        if found.controllable:
            facts = [
                ("weakest", f"{found.listing([at])}, with margin {self.margins[at]:.2g}")
                for at in np.argsort(self.margins)[:1]
            ]
            headline = f"Every mode is {side.goal} by more than {errors} ({modes})."
            return Summary(headline, facts, notes)
        verdict = "Un" if found.controllable is False else "Perhaps un"
        return Summary(
            f"{verdict}{side.goal} within {errors}: {len(self.uncontrollable):,} of {modes}.",
            [*found.facts(), (side.weak_goal, found.stability())],
            [*found.doubts(), *notes],
        )


def controllability_margins(
    model: Any,
    B: Any = None,
    *,
    sensors: bool = False,
    C: Any = None,
    rtol: float | None = None,
    tol: float = 0,
) -> Margins:
    """Find the modes that are uncontrollable within round-off, by the PBH test.

    The margin of a mode is the smallest relative change of A and B that makes it uncontrollable.
    Rounding the entries of an uncontrollable model can give it a full `kalman_rank`. Its
    uncontrollable modes then still show here, by their tiny margins.

    Parameters
    ----------
    model, B, tol
        As in `as_model`. The entries must be numbers.
    sensors, C
        As in `verify`.
    rtol : float, optional
        The margin at or below which a mode is uncontrollable. Give the relative accuracy of
        entries that are measured or were rounded. The default follows the model: 1e-13 for
        doubles, 1e-6 for singles, and twice the `Model.accuracy` of an export or of `linearize`.

    Returns
    -------
    Margins

    Raises
    ------
    ModelError
        If an entry has no value, or there are more than 1,000 states, or a descriptor model
        has an index above 1.

    See Also
    --------
    verify : The margins together with the exact ranks.
    kalman_rank : The exact rank.

    Notes
    -----
    The margin of an eigenvalue λ is ``σ_min[A - λI, B] / ‖[A B]‖``, after states and inputs have
    been rescaled by powers of two. A descriptor model is solved for its derivatives first, and a
    model that is sampled fast is judged by ``A - I``. A margin that errors in the entries could
    account for is reported as `rtol` or less. The test is that of Popov, Belevitch and Hautus.

    Examples
    --------
    >>> cs.controllability_margins([[-1, 0], [1, 2]], [0, 1])
    Uncontrollable within round-off: 1 of 2 modes.
      eigenvalues:  -1
      in states:    0
      stabilizable: yes, these modes decay in continuous time
    """
    side = Side.of(sensors)
    return margins_of(read_side(model, side, B, C, tol=tol), check_rtol(rtol), side)


def check_rtol(rtol: Any) -> float | None:
    """Return a margin that the user has set, or None."""
    if rtol is None:
        return None
    if not 0 < check_number("rtol", rtol) < 1:
        raise ValueError(f"rtol must be above 0 and below 1, but it is {rtol}.")
    return float(rtol)


def margins_of(model: Model, rtol: float | None = None, side: Side = ACTUATORS) -> Margins:
    """Return the margins of a checked model, which for sensors is the dual."""
    found = findings_of(model, rtol, side, quick=False)
    modes = found.modes
    return Margins(modes.eigenvalues, modes.margins, bool(found.stabilizable), found.rtol, found)


def findings_of(
    model: Model, rtol: float | None, side: Side = ACTUATORS, *, quick: bool
) -> "Findings":
    """Judge the modes of a checked model. A `quick` run only bounds the large margins."""
    from ctrlstruct.core.verification.findings import Findings

    check_states(model)
    return Findings.of(model, rtol, side, quick=quick)


def check_states(model: Model) -> None:
    """Refuse a model that is too large for margins."""
    if (n := len(model.names)) > MAX_MARGIN_STATES:
        raise ModelError(
            f"The margins are limited to {MAX_MARGIN_STATES:,} states, but this model has {n:,}. "
            "kalman_rank takes larger ones."
        )
