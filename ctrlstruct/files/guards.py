"""The limits on a file, and errors that say where it went wrong."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ctrlstruct.model.matrices import MOST_STATES
from ctrlstruct.model.names import LONGEST_NAME, MOST_LISTED
from ctrlstruct.support.advice import Part, Text, message_of
from ctrlstruct.support.errors import ModelError

MOST_BYTES = 2**31


def check_bytes(size: int, subject: str) -> None:
    """Refuse a size before anything of that size is allocated."""
    if size > MOST_BYTES:
        raise ModelError(f"{subject} takes more than the limit of {MOST_BYTES / 2**30:g} GiB.")


def check_states(n: int) -> None:
    """Refuse a number of states that a header claims."""
    if n > MOST_STATES:
        raise ModelError(f"It declares {n:,} states, but the limit is {MOST_STATES:,}.")


def at_line(line: int, cause: str) -> ModelError:
    """Return the error for one line of a text file."""
    return ModelError(f"line {line}: " + cause)


def quoted(text: str) -> str:
    """Return a file's text for a message: printable, and of bounded length."""
    return repr(text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "...")


def listing(names: Collection[str]) -> str:
    """Return a file's names for a message."""
    shown = ", ".join(map(quoted, list(names)[:MOST_LISTED])) or "nothing"
    return shown + (" and more" if len(names) > MOST_LISTED else "")


@contextmanager
def within(place: Part) -> Iterator[None]:
    """Put the name of a file, sheet or line in front of the errors raised inside."""
    try:
        yield
    except ModelError as error:
        raise type(error)(Text(place, ": ", message_of(error))) from None


@contextmanager
def decoding(form: str) -> Iterator[None]:
    """Report whatever a decoder raises as damage to the file. No library lists those errors."""
    try:
        yield
    except (ModelError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise ModelError(f"This {form} is truncated or corrupt ({error}).") from error


def require(module: str, extra: str, purpose: str, package: str | None = None) -> None:
    """Refuse a format whose library is not installed."""
    if find_spec(module) is None:
        raise ModuleNotFoundError(
            f'Reading {purpose} needs {package or module}: run "pip install {package or module}", '
            f'or install ctrlstruct with its "{extra}" extra.',
            name=module,
        )
