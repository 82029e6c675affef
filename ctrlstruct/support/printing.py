"""How a result prints: one summary, as text for terminals and as HTML for notebooks."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from ctrlstruct.support.advice import Part, Spelling, Unbroken, spelled

WIDTH = 88  # characters, which fit a notebook's cell and a page of the manual


class Summary(NamedTuple):
    """The answer in one sentence, labelled facts under it, and advice last. All plain text.

    A `table`, whose first row holds its headings, stands between `facts` and `more_facts`.
    """

    headline: str
    facts: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    more_facts: Sequence[tuple[str, str]] = ()

    def lines(self, spelling: Spelling = str) -> str:
        """Return it wrapped for a terminal."""
        margin = max((len(label) for label, _ in (*self.facts, *self.more_facts)), default=0) + 2

        def labelled(facts: Sequence[tuple[str, str]]) -> list[str]:
            return [_wrap(f"  {label + ':':<{margin}}", text, spelling) for label, text in facts]

        lines = [_wrap("", self.headline, spelling), *labelled(self.facts)]
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        for name, *cells in self.table:
            figures = map(str.rjust, cells, widths[1:])
            lines.append("  ".join(["", name.ljust(widths[0]), *figures]).rstrip())
        lines += labelled(self.more_facts)
        return "\n".join(lines + [_wrap("", note, spelling) for note in self.notes])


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
        summary = self._summary()
        parts = [
            f"<p><strong>{escape(summary.headline)}</strong></p>",
            _html_table(summary.facts, "left"),
            _html_table(summary.table, "right"),
            _html_table(summary.more_facts, "left"),
            *(f"<p>{escape(note)}</p>" for note in summary.notes),
        ]
        return html_block("".join(parts))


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


class Chart:
    """Base of the results whose picture is a chart. `_plot` takes the keywords of `plot`."""

    def _plot(self, **drawing: Any) -> Any:
        raise NotImplementedError

    def plot(self, ax: Any = None, title: str | None = None) -> Any:
        """Draw the result. The manual's API page says what each picture shows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        title : str, optional
            In place of the default title.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> cs.verify([[0, 0], [1, 0]], [1, 0]).plot().figure.savefig("ranks.png")
        """
        return self._plot(ax=ax, title=title)


class GraphPicture(Chart):
    """Base of the results whose picture is the model's graph."""

    def plot(self, ax: Any = None, title: str | None = None, positions: Any = None) -> Any:
        """Draw the model's graph or matrix, with the states or edges that the result names.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        title : str, optional
            In place of the default title.
        positions : mapping, data frame or array, optional
            A point (x, y) for each state: by name, as networkx's layouts give them, or as rows.
            The graph itself is then drawn, for up to 10,000 states.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> choice = cs.minimum_inputs([[0, 0], [1, 0]])
        >>> choice.plot(positions=[(0, 0), (2, 1)]).figure.savefig("selection.png")
        """
        return self._plot(ax=ax, title=title, positions=positions)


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


def _html_table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Return rows whose first cell is their label, and whose other cells are aligned so."""
    html = ""
    for label, *cells in rows:
        data = "".join(f'<td style="text-align:{align}">{escape(cell)}</td>' for cell in cells)
        html += f'<tr><th style="text-align:left">{escape(label)}</th>{data}</tr>'
    return f"<table>{html}</table>" if rows else ""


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
