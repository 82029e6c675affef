"""The record of a file format, with what its reader is asked for and what it gives back."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, BinaryIO, Literal, TypeAlias

from ctrlstruct.files.source import Source
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import ModelError

Kind: TypeAlias = Literal["matrix", "edges"]
Select: TypeAlias = str | Mapping[str, str | None]

SECOND_ORDER = "M", "K", "damping", "Cv"
ROLES = *"ABCDE", *SECOND_ORDER
MEANINGS = {"K": "stiffness", "M": "mass", "damping": "damping"}
# The matrices of disturbances and performance outputs: their keys in `select`, and their roles.
LOOP = {"disturbances": "Bw", "performance": "Cz", "Dzu": "Dzu", "Dyw": "Dyw", "Dzw": "Dzw"}
SELECTABLE = *ROLES, *LOOP, "ABCD"
AXES = {  # what names the rows and the columns
    "A": ("states", "states"),
    "B": ("states", "inputs"),
    "C": ("outputs", "states"),
    "D": ("outputs", "inputs"),
    "E": ("states", "states"),
}
AS_MATRIX, AS_EDGES = Option("kind", "matrix"), Option("kind", "edges")


@dataclass(frozen=True)
class Request:
    """The options of `load`. A further file is read for one `role`, and B or C for `states`."""

    kind: Kind | None = None
    select: Select | None = None
    directed: bool | None = None
    encoding: str | None = None
    columns: Sequence[str | int] | None = None
    states: Names | None = None
    role: str = "A"  # the matrix that a file with only one is taken to hold
    given: frozenset[str] = frozenset()  # from elsewhere, so that the file's own do not matter
    transpose: bool = False

    def __post_init__(self) -> None:
        if self.kind not in (None, "matrix", "edges"):
            raise ValueError(f"kind must be 'matrix' or 'edges', not {self.kind!r}.")
        if self.directed not in (None, True, False):
            raise TypeError(f"directed must be True, False or None, not {self.directed!r}.")
        if not isinstance(self.select, str | Mapping | None):
            raise TypeError(f"select must be a name or a dict, not {type(self.select).__name__}.")
        given = self.select if isinstance(self.select, Mapping) else {}
        if not set(given) <= set(SELECTABLE):
            raise ValueError(f"select has the keys {', '.join(SELECTABLE)}, not {list(given)}.")
        named = {role for role, name in given.items() if name}
        if named & {"A", "E"} and named.intersection(SECOND_ORDER):
            raise ValueError("select may name A and E, or second-order matrices, but not both.")
        if self.columns is not None:
            _check_columns(self.columns)
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"Unknown encoding {self.encoding!r}.") from None

    def expect(self, found: Kind) -> None:
        """Refuse the options that would have no effect on what the file turned out to hold."""
        if found == "edges":
            if self.kind == "matrix":
                raise ModelError("This file holds a network, not a matrix.")
        elif self.kind == "edges" or self.directed is not None:
            option = AS_EDGES if self.kind == "edges" else Option("directed")
            raise _idle(option, "This file holds a matrix")
        elif self.columns is not None:
            raise _idle(Option("columns"), "This is not a table of edges")


@dataclass
class Contents:
    """What a file holds: matrices by their `ROLES`, and the other arguments of `build_model`."""

    matrices: dict[str, Any]
    names: Names | None = None
    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    dt: float | None = 0
    disturbances: Sequence[str] = ()
    performance: Sequence[str] = ()
    name: str | None = None
    unactuated: Sequence[int] = ()
    unmeasured: Sequence[int] = ()
    filter_states: int = 0
    accuracy: float | None = None
    varying: str | None = None
    keeps_E: bool = False  # or else `load` divides a diagonal E into A and B

    def take(self, role: str, other: "Contents") -> None:
        """Add a matrix of another file. The model is as accurate as the worst of its files."""
        self.matrices[role] = other.matrices[role]
        self.accuracy = max(self.accuracy or 0, other.accuracy or 0) or None


@dataclass(frozen=True)
class Format:
    """All that `load`, `save` and the command line know of one file format."""

    read: Callable[[Source, Request], Contents]
    recognise: Callable[[Source], object] | None = None  # true if the content is of this format
    named: str | None = None  # a pattern for the end of a file's name, if no content is recognised
    is_text: bool = True  # whether `recognise` and `read` get the source decoded
    holds: Kind | None = "matrix"  # None if it may be either
    options: Collection[Literal["select", "columns"]] = ()  # those of `load` that it takes
    write: Callable[[Model, BinaryIO], None] | None = None
    suffix: str = ""  # that by which `save` chooses it

    def check(self, request: Request) -> None:
        """Refuse the options that would have no effect on this format."""
        if request.select is not None and "select" not in self.options:
            raise _idle(Option("select"), "This file has no variables or sheets")
        if self.holds is not None:
            request.expect(self.holds)
        if request.columns is not None and "columns" not in self.options:
            raise _idle(Option("columns"), "This is not a table of edges")


def _idle(option: Option, why: str) -> ModelError:
    return ModelError(Text(why, ", so ", option, " does not apply."))


def _check_columns(columns: Any) -> None:
    is_list = isinstance(columns, Sequence) and not isinstance(columns, str | bytes)
    if not is_list or not all(isinstance(x, str | Integral) for x in columns):
        raise TypeError(f"columns must be a list of headings or positions, not {columns!r}.")
    if len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise ValueError(
            f"columns must be a source, a target and perhaps a weight, not {list(columns)}."
        )
