"""Sentences that carry the calls and options they recommend, for each front end to spell."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias


class Option(NamedTuple):
    """A keyword argument. Without a value, it is mentioned by its name alone."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else _literal(self.value)}"


class Call(NamedTuple):
    """A public function, and any options to give it."""

    name: str
    options: tuple[Option, ...] = ()

    def __str__(self) -> str:
        arguments = ", ".join(["...", *map(str, self.options)])
        return f"{self.name}({arguments})" if self.options else self.name


class InPython(NamedTuple):
    """A remark that makes sense only to someone who writes Python."""

    text: str

    def __str__(self) -> str:
        return self.text


class Unbroken(NamedTuple):
    """Words that would mislead if a line ended between them."""

    text: str

    def __str__(self) -> str:
        return self.text


Part: TypeAlias = str | Option | Call | InPython | Unbroken
Spelling: TypeAlias = Callable[[Part], str]


class Text(str):
    """A string as Python users read it, which remembers its parts.

    Adding strings keeps the parts. An f-string flattens them.
    """

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> "Text":
        """Join the parts."""
        text = super().__new__(cls, "".join(map(str, parts)))
        text.parts = tuple(piece for part in parts for piece in _parts(part))
        return text

    def __add__(self, other: str) -> "Text":
        return Text(self, other)

    def __radd__(self, other: str) -> "Text":
        return Text(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Text, self.parts


def joined(separator: str, texts: Iterable[Part]) -> Text:
    """Do what `str.join` does, but keep the parts."""
    return Text(*[part for text in texts for part in (separator, text)][1:])


def spelled(text: str, spelling: Spelling) -> str:
    """Return a text as one front end writes it."""
    return "".join(map(spelling, _parts(text)))


def recommends(text: str, option: str) -> bool:
    """Tell whether a text names an option."""
    return any(isinstance(part, Option) and part.name == option for part in _parts(text))


def message_of(error: BaseException) -> str:
    """Return the message of an error or a warning, with its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Text) else str(error)


@contextmanager
def prefixed(place: Part, *kinds: type[Exception]) -> Iterator[None]:
    """Put `place` in front of the messages of those kinds of error that are raised inside."""
    try:
        yield
    except kinds as error:
        raise type(error)(Text(place, ": ", message_of(error))) from None


def _parts(part: Part) -> tuple[Part, ...]:
    return part.parts if isinstance(part, Text) else (part,)


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    is_plain = isinstance(value, str) and value.isprintable() and not {'"', "\\"} & set(value)
    return f'"{value}"' if is_plain else repr(value)
