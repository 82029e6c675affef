"""What a command has found, in the forms that the terminal, JSON and the exit status need."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ctrlstruct.model.names import Names
from ctrlstruct.support.printing import Report, Summary, summary_of


@dataclass
class Answer:
    """A command's result, which ``--plot`` draws, with what is printed of it."""

    result: Any
    fields: dict[str, Any]
    is_positive: bool
    paragraphs: list[Summary]
    drawing: dict[str, Any] = field(default_factory=dict)  # the arguments of its plot

    @classmethod
    def of(
        cls,
        result: Report,
        fields: dict[str, Any],
        *,
        is_positive: bool = True,
        facts: Sequence[tuple[str, str]] = (),
        notes: Sequence[str] = (),
    ) -> "Answer":
        """Print the result's own summary, with any further facts and notes."""
        headline, own_facts, own_notes = summary_of(result)[:3]
        summary = Summary(headline, [*own_facts, *facts], [*own_notes, *notes])
        return cls(result, fields, is_positive, [summary])


def states(names: Names, chosen: Sequence[Hashable]) -> dict[str, Any]:
    """Return some states by name and by position."""
    return {"states": chosen, "indices": names.locate_all(list(chosen)).tolist()}


def finite(value: float | None) -> float | None:
    """Return a number for JSON, which has no infinity."""
    return value if value is not None and math.isfinite(value) else None
