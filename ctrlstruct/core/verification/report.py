"""The result of `verify`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ctrlstruct.core.verification.case import InputCase
from ctrlstruct.core.verification.margins import Margins, margins_of
from ctrlstruct.core.verification.wording import describe, describe_losses, title_of
from ctrlstruct.model.matrices import storage_of
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Report, Summary

_WORST_FIRST = False, None, True  # failed, undecided, passed


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Report):
    """The result of `verify`. Its truth value is `passed`, which tests only the zero pattern.

    With `failures`, each attribute gives its worst case over all the losses of inputs.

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
    _cases: tuple[InputCase, ...]  # the whole model, and then ever larger losses of inputs
    _failures: int

    def __bool__(self) -> bool:
        return self.passed

    @property
    def passed(self) -> bool:
        """Whether every trial has full rank. See `controllable` for the whole answer."""
        return min(self.ranks) == self.full_rank

    @property
    def full_rank(self) -> int:
        """The rank that passes: the number of states, or of targets."""
        return self._cases[0].full

    @property
    def controllable(self) -> bool | None:
        """True if all three tests of `verify` pass, False if one fails, None if one cannot decide.

        With `targets`, whether those can be steered.
        """
        return self._worst.controllable

    @property
    def stabilizable(self) -> bool | None:
        """Whether every uncontrollable mode decays. None if that cannot be decided."""
        return min((case.stabilizable for case in self._cases), key=_WORST_FIRST.index)

    @property
    def effort(self) -> float | None:
        """The 2-norm of the LQR gain for Q = I and R = I, in the model's timebase.

        It is inf if no stabilising gain can be computed; None without values, or above 300 states.
        """
        efforts = [case.effort for case in self._cases if case.effort is not None]
        return max(efforts, default=None)

    @property
    def vital(self) -> tuple[tuple[str, ...], ...]:
        """The minimal sets of up to `failures` inputs whose loss makes the model uncontrollable."""
        return tuple(case.lost for case in self._least(False) if case.lost)

    @cached_property
    def margins(self) -> Margins | None:
        """The model's `controllability_margins`; None without values, or past their limits."""
        try:
            return margins_of(self._worst.model, self._worst.rtol)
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

        Examples
        --------
        >>> A, B = cs.verify(np.eye(2), [1, 1]).sample(0)
        >>> cs.kalman_rank(A, B), bool(abs(A - np.eye(2)).max() <= 0.01)
        (2, True)
        """
        if not -len(self.ranks) <= k < len(self.ranks):
            raise IndexError(f"There is no trial {k}: they count from 0 to {len(self.ranks) - 1}.")
        case = next(case for case in self._cases if case.ranks == self.ranks)
        parts = case.trials.sample(k % len(self.ranks))[0].matrices().values()
        sparse = storage_of(case.model.A) == "sparse"
        return tuple(part.copy() if sparse else part.toarray() for part in parts)

    def plot(self, ax: Any = None, title: str | None = None) -> Any:
        """Draw each trial's rank beside that of the unperturbed model.

        Parameters
        ----------
        ax, title
            As in `Pattern.plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> cs.verify(np.eye(2), [1, 1]).plot().figure.savefig("ranks.png")
        """
        from ctrlstruct.plotting.charts import plot_ranks

        case = self._worst
        if title is None and not case.controllable:
            title = title_of(case)
        nominal = None if case.nominal is None else case.nominal.value
        noun = "state" if case.targets is None else case.targets.noun
        return plot_ranks(case.ranks, case.full, nominal, noun=noun, ax=ax, title=title)

    @cached_property
    def _worst(self) -> InputCase:
        """The smallest loss with the worst verdict; if all pass, that with the largest gain."""
        whole, *losses = self._cases
        worst = min(self._cases, key=lambda case: _WORST_FIRST.index(case.controllable))
        if losses and worst.controllable and whole.targets is None:
            return max(losses, key=lambda case: case.effort or 0)
        return losses[0] if losses and worst.controllable else worst

    def _least(self, verdict: bool | None) -> list[InputCase]:
        """Return the losses that have this verdict, and hold no smaller one that has it."""
        least: list[InputCase] = []
        for case in self._cases:
            is_implied = any(set(other.lost) <= set(case.lost) for other in least)
            if not is_implied and case.controllable is verdict:
                least.append(case)
        return least

    def _summary(self) -> Summary:
        if not self._failures:
            return describe(self._worst)
        fatal = [] if self.controllable else self._least(self.controllable)
        return describe_losses(self._worst, fatal, self._failures)
