"""What a reader is asked for, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypeAlias

from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import ModelError

Kind: TypeAlias = Literal["matrix", "edges"]
Select: TypeAlias = str | Mapping[str, str | None]
Parts: TypeAlias = dict[str, Any]  # the arguments of `build_model`, or second-order matrices

SECOND_ORDER = "M", "K", "damping", "Cv"
ROLES = *"ABCDE", *SECOND_ORDER
MEANINGS = {"K": "stiffness", "M": "mass", "damping": "damping"}
# What `select` calls the disturbances' and the performance outputs' matrices, and what readers do.
LOOP = {"disturbances": "Bw", "performance": "Cz", "Dzu": "Dzu", "Dyw": "Dyw", "Dzw": "Dzw"}
SELECTABLE = *ROLES, *LOOP, "ABCD"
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
        if found == "matrix" and (self.kind == "edges" or self.directed is not None):
            option = AS_EDGES if self.kind == "edges" else Option("directed")
            raise _idle(option, "This file holds a matrix")
        if found == "matrix":
            self.expect_no_columns()
        if found == "edges" and self.kind == "matrix":
            raise ModelError("This file holds a network, not a matrix.")

    def expect_no_columns(self) -> None:
        """Refuse `columns` for anything but a table of edges."""
        if self.columns is not None:
            raise _idle(Option("columns"), "This is not a table of edges")

    def expect_no_choice(self) -> None:
        """Refuse `select` for a format without named parts."""
        if self.select is not None:
            raise _idle(Option("select"), "This file has no variables or sheets")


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
