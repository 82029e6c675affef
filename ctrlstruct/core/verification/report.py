"""The result of `verify`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ctrlstruct.core.verification.case import WORST_FIRST, InputCase
from ctrlstruct.core.verification.margins import Margins, margins_of
from ctrlstruct.core.verification.wording import (
    describe,
    describe_loop,
    describe_losses,
    title_of,
)
from ctrlstruct.model.matrices import storage_of
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Chart, Report, Summary
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Report, Chart):
    """The result of `verify`. Its truth value is `passed`, which tests only the zero pattern.

    With `failures`, each attribute gives its worst case over all the losses of devices. For a
    `Loop`, those that name no side give the worse of the two.

    Attributes
    ----------
    ranks : tuple of int
        The exact Kalman rank of each perturbed system; with `targets`, that of their rows.
    nominal_rank : int or None
        The rank at the model's own values, as from `kalman_rank`. None if it is too costly.
    seed : int
        ``verify(model, rng=seed)`` repeats this run.

    Examples
    --------
    >>> twins = cs.verify(-np.eye(2), [1, 1])
    >>> twins.passed, twins.nominal_rank, twins.controllable, twins.stabilizable
    (True, 1, False, True)
    """

    ranks: tuple[int, ...]
    nominal_rank: int | None
    seed: int
    _cases: tuple[InputCase, ...]  # for each side the whole model, and then ever larger losses

    def __bool__(self) -> bool:
        return self.passed

    @property
    def passed(self) -> bool:
        """Whether every trial has full rank. See `controllable` for the whole answer.

        For a choice of devices it is whether they do what they were chosen for: see `verify`.
        """
        return all(case.serves for case in self._cases)

    @property
    def full_rank(self) -> int:
        """The rank that passes: the number of states, or of targets."""
        return self._lowest.full

    @property
    def controllable(self) -> bool | None:
        """True if all three tests of `verify` pass, False if one fails, None if one cannot decide.

        With `targets`, whether those can be steered. It is None with ``sensors=True``.
        """
        return _least(case.controllable for case in self._of(ACTUATORS))

    @property
    def observable(self) -> bool | None:
        """The same as `controllable`, for sensors. It is None if they were not asked about."""
        return _least(case.controllable for case in self._of(SENSORS))

    @property
    def stabilizable(self) -> bool | None:
        """Whether every uncontrollable mode decays. None if that is undecided, or not asked."""
        return _least(case.stabilizable for case in self._of(ACTUATORS))

    @property
    def detectable(self) -> bool | None:
        """Whether every unobservable mode decays. None if that is undecided, or not asked."""
        return _least(case.stabilizable for case in self._of(SENSORS))

    @property
    def effort(self) -> float | None:
        """The 2-norm of the LQR gain, or for sensors the filter's, for Q = I and R = I.

        It is inf if no stabilising gain can be computed; None without values, or above 300 states.
        """
        efforts = [case.effort for case in self._cases if case.effort is not None]
        return max(efforts, default=None)

    @property
    def vital(self) -> tuple[tuple[str, ...], ...]:
        """The minimal sets of up to `failures` inputs, or outputs, whose loss is fatal."""
        fatal = ([x for x in self._of(side) if x.verdict is False] for side in (ACTUATORS, SENSORS))
        return tuple(case.lost for cases in fatal for case in _minimal(cases) if case.lost)

    @cached_property
    def margins(self) -> Margins | None:
        """The model's `controllability_margins`; None without values, or past their limits."""
        case = _worst(self._cases)
        try:
            return margins_of(case.model, case.purpose.rtol, case.side)
        except ModelError:
            return None

    def sample(self, k: int) -> tuple[Matrix, ...]:
        """Rebuild the perturbed system of one trial.

        Parameters
        ----------
        k : int
            The trial, counted from 0.

        Returns
        -------
        A, B : ndarray or scipy.sparse.csr_array
            Sparse if the model is. ``ranks[k]`` is the rank of exactly these floats. C and D
            follow if the targets are the outputs, and then E if the model has one.
            For sensors, C takes the place of B, with the rows of any target outputs first; the B
            and D of any unknown inputs follow.

        Examples
        --------
        >>> A, B = cs.verify(np.eye(2), [1, 1]).sample(0)
        >>> cs.kalman_rank(A, B), bool(abs(A - np.eye(2)).max() <= 0.01)
        (2, True)
        """
        if not -len(self.ranks) <= k < len(self.ranks):
            raise IndexError(f"There is no trial {k}: they count from 0 to {len(self.ranks) - 1}.")
        case = self._lowest
        parts = list(case.sample(k % len(self.ranks))[0].matrices().values())
        parts = case.side.pick(parts, [part.T.tocsr() for part in parts])
        sparse = storage_of(case.model.A) == "sparse"
        return tuple(part.copy() if sparse else part.toarray() for part in parts)

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.charts import plot_ranks

        case = _worst(self._cases)
        if drawing["title"] is None and not case.controllable:
            drawing["title"] = title_of(case)
        nominal = None if case.nominal is None else case.nominal.value
        noun = "state" if case.goal is None else case.goal.noun
        return plot_ranks(case.ranks, case.full, nominal, noun=noun, side=case.side, **drawing)

    @property
    def _lowest(self) -> InputCase:
        return next(case for case in self._cases if case.ranks is self.ranks)

    def _of(self, side: Side) -> list[InputCase]:
        return [case for case in self._cases if case.side == side]

    def _summary(self) -> Summary:
        answers = []
        for cases in filter(None, map(self._of, (ACTUATORS, SENSORS))):
            worst = _worst(cases)
            summary = describe(worst)
            if worst.purpose.failures:
                summary = describe_losses(cases[0], worst, _fatal(cases, worst))
            answers.append((worst, summary))
        return answers[0][1] if len(answers) == 1 else describe_loop(answers)


def _least(verdicts: Iterable[bool | None]) -> bool | None:
    return min(verdicts, key=WORST_FIRST.index, default=None)


def _worst(cases: Sequence[InputCase]) -> InputCase:
    """Return the smallest loss with the worst verdict; if all pass, that with the largest gain."""
    worst = min(cases, key=lambda case: case.standing)
    losses = [case for case in cases if case.lost]
    if not (losses and worst.serves and worst.verdict):
        return worst
    if worst.goal is not None:
        return losses[0]
    return max(losses, key=lambda case: (case.is_weak, case.effort or 0))


def _fatal(cases: Sequence[InputCase], worst: InputCase) -> list[InputCase]:
    """Return the least losses that have the worst case's verdict, unless it passes."""
    if worst.verdict:
        return _minimal([case for case in cases if not case.serves])
    return _minimal([case for case in cases if case.lost and case.verdict is worst.verdict])


def _minimal(cases: Sequence[InputCase]) -> list[InputCase]:
    """Return those of some losses that hold no other."""
    minimal: list[InputCase] = []
    for case in cases:
        if not any(set(other.lost) <= set(case.lost) for other in minimal):
            minimal.append(case)
    return minimal
