"""How a result prints: one summary, as text for terminals and as HTML for notebooks."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from ctrlstruct.support.advice import Part, Spelling, Unbroken, spelled

WIDTH = 88  # characters, which fit a notebook's cell and a page of the manual


class Summary(NamedTuple):
    """The answer in one sentence, labelled facts under it, and advice last. All plain text."""

    headline: str
    facts: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()

    def lines(self, spelling: Spelling = str) -> str:
        """Return it wrapped for a terminal."""
        margin = max((len(label) for label, _ in self.facts), default=0) + 2
        rows = [(f"  {label + ':':<{margin}}", text) for label, text in self.facts]
        rows = [("", self.headline), *rows, *(("", note) for note in self.notes)]
        return "\n".join(_wrap(label, text, spelling) for label, text in rows)


class Report:
    """Base of every result. Dataclasses that extend it set ``repr=False``."""

    def __post_init__(self) -> None:
        """Make a result's arrays read-only."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().lines()

    def _repr_html_(self) -> str:
        headline, facts, notes = self._summary()
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in facts
        )
        table = f"<table>{rows}</table>" if rows else ""
        advice = "".join(f"<p>{escape(note)}</p>" for note in notes)
        return html_block(f"<p><strong>{escape(headline)}</strong></p>{table}{advice}")


class Table(NamedTuple):
    """Columns of equal length by their headings: arrays, or sequences of plain values or names."""

    columns: dict[str, Any]
    indexed: bool = True  # whether the first column names the rows


class TabularReport(Report):
    """Base of the results that have a row for each state, edge, candidate or count."""

    def _table(self) -> Table:
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """Return the result as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each state, candidate or count, indexed by its name, or for each edge.

        Examples
        --------
        >>> tanks = cs.as_model([[-1, 0], [2, -2]], states=["upper", "lower"])
        >>> cs.minimum_inputs(tanks).to_pandas()["chosen"].to_dict()
        {'upper': True, 'lower': False}
        """
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        columns, indexed = self._table()
        frame = pd.DataFrame({heading: pd.Series(x, copy=True) for heading, x in columns.items()})
        return frame.set_index(next(iter(columns))) if indexed else frame


def summary_of(result: Report) -> Summary:
    """Return what a result prints, before it is laid out."""
    return result._summary()


def table_of(result: TabularReport) -> Table:
    """Return the columns of a result's table, without pandas."""
    return result._table()


def html_block(content: str) -> str:
    """Wrap HTML so that MathJax leaves the dollar signs in users' names alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def count(number: int, noun: str) -> str:
    """Return ``"1 state"`` or ``"1,200 states"``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _wrap(label: str, text: str, spelling: Spelling) -> str:
    def glued(part: Part) -> str:
        return spelling(part).replace(" ", "\0") if isinstance(part, Unbroken) else spelling(part)

    return textwrap.fill(
        spelled(text, glued),
        WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")
