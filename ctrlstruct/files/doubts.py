"""What a reader does in doubt: warn with `say`, or refuse with `ask` and name an option.

It holds wherever a reader picks among readings, or passes over what may belong to the model.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ctrlstruct.files.guards import within
from ctrlstruct.support.advice import Option, Part, Text, joined
from ctrlstruct.support.errors import ModelError

_said: ContextVar[list[Text]] = ContextVar("said")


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
