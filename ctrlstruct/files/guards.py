"""How a reader reports: errors that say where, the limits on a file, and doubts.

A reader that picks among readings, or passes over what may belong to the model, warns with
`say` or refuses with `ask`. Both name the option that settles the doubt.
"""

import os
import warnings
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

from ctrlstruct.model.names import LONGEST_NAME
from ctrlstruct.support.advice import Option, Part, Text, joined, prefixed
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_FILE_BYTES, MAX_LISTED_NAMES, MAX_STATES

_said: ContextVar[list[Text]] = ContextVar("said")


def check_bytes(size: int, subject: str) -> None:
    """Refuse a size before anything of that size is allocated."""
    if size > MAX_FILE_BYTES:
        raise ModelError(f"{subject} takes more than the limit of {MAX_FILE_BYTES / 2**30:g} GiB.")


def check_states(n: int, line: int | None = None) -> None:
    """Refuse a number of states that a header claims."""
    if n > MAX_STATES:
        cause = f"It declares {n:,} states, but the limit is {MAX_STATES:,}."
        raise ModelError(cause) if line is None else at_line(line, cause)


def at_line(line: int, cause: str) -> ModelError:
    """Return the error for one line of a text file."""
    return ModelError(f"line {line}: " + cause)


def quoted(text: str) -> str:
    """Return a file's text for a message: printable, and of bounded length."""
    return repr(text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 3] + "...")


def listing(names: Collection[str]) -> str:
    """Return a file's names for a message."""
    shown = ", ".join(map(quoted, list(names)[:MAX_LISTED_NAMES])) or "nothing"
    return shown + (" and more" if len(names) > MAX_LISTED_NAMES else "")


def within(place: Part) -> AbstractContextManager[None]:
    """Put the name of a file, sheet or line in front of the errors raised inside."""
    return prefixed(place, ModelError)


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


def say(choice: str, otherwise: str = "", *options: Option) -> None:
    """Warn of a choice once the file is read, and name the options for another reading."""
    _said.get().append(_advised(choice, otherwise, options))


def ask(doubt: str, then: str, *options: Option) -> ModelError:
    """Return the error for a doubt that one of the options settles."""
    return ModelError(_advised(doubt, then, options))


@contextmanager
def held() -> Iterator[list[Text]]:
    """Collect the warnings raised inside without showing them, as for a trial reading."""
    said: list[Text] = []
    token = _said.set(said)
    try:
        yield said
    finally:
        _said.reset(token)


@contextmanager
def reading(source: os.PathLike[str] | Part) -> Iterator[None]:
    """Name the source in the errors raised inside. If none is raised, show the warnings."""
    place = os.fspath(source) if isinstance(source, os.PathLike) else source
    with within(place), held() as said:
        yield
    for remark in said:
        warnings.warn(Text(place, ": ", remark), stacklevel=4)  # past contextlib and our caller


def _advised(text: str, lead: str, options: tuple[Option, ...]) -> Text:
    return Text(text, " ", lead, " ", joined(" or ", options), ".") if options else Text(text)
