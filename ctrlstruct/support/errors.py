"""The errors that ctrlstruct raises, and the checks of options that several calls share."""

import inspect
import warnings
from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any


class ModelError(ValueError):
    """A model, a file or the name of a state is not usable; the message says where and why.

    Examples
    --------
    >>> cs.as_model([[1, 2, 3], [4, 5, 6]])
    Traceback (most recent call last):
    ctrlstruct.ModelError: A must be square, but it has 2 rows and 3 columns.
    """

    __module__ = "ctrlstruct"  # as a traceback shows it


class InfeasibleError(ValueError):
    """No choice among the allowed states will do; the message says which states to allow.

    Attributes
    ----------
    states : tuple
        The forbidden states that make a solution impossible.

    Examples
    --------
    >>> try:
    ...     cs.minimum_inputs([[0, 0], [1, 0]], forbidden=[0])
    ... except cs.InfeasibleError as error:
    ...     error.states
    (0,)
    """

    __module__ = "ctrlstruct"

    def __init__(self, message: str, states: tuple[Hashable, ...] = ()) -> None:
        super().__init__(message)
        self.states = states


def warn(message: str) -> None:
    """Issue a warning that points at the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("ctrlstruct."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def not_finite(matrix: str, at: tuple[Any, ...], value: Any) -> ModelError:
    """Return the error for a NaN or infinite entry."""
    return ModelError(
        f"{matrix}[{at[0]}, {at[1]}] is {value} (rows and columns count from 0). "
        "Every entry must be finite."
    )


def singular_pencil(equations: str) -> ModelError:
    """Return the error for equations that do not determine the states."""
    return ModelError(
        f"The pencil sE - A is singular: the equations of {equations} are not independent, so "
        "the model does not determine its states. Look for a repeated or a missing equation."
    )


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number that is at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but it is {value}.")
    return int(value)


def check_number(name: str, value: Any, kind: str = "a number") -> float:
    """Return a real number as a float. True and False are refused, as they are mostly slips."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be {kind}, not {type(value).__name__}.")
    return float(value)


def check_failures(failures: Any) -> int:
    """Return the number of inputs that may be lost."""
    return check_count("failures", failures, least=0)


def check_time_limit(time_limit: Any) -> float | None:
    """Return a limit in seconds, or None for a search that ends by a count of work."""
    if time_limit is None:
        return None
    if not check_number("time_limit", time_limit, "a number of seconds") >= 0:
        raise ValueError(f"time_limit must be at least 0 seconds, but it is {time_limit}.")
    return float(time_limit)
