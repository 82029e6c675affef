"""The zero pattern of a model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib import import_module
from typing import Any

import numpy as np

from ctrlstruct.model.names import Names
from ctrlstruct.support.arrays import Sparse
from ctrlstruct.support.printing import GraphPicture, count, html_block

MOST_PRINTED = 20  # rows or columns of A
MOST_SIGNALS_PRINTED = 6  # columns of B, which must fit on the line beside those of A
_TEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{} "}
    | {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"\lt ", ">": r"\gt "}
)


@dataclass(frozen=True, eq=False, repr=False)
class Pattern(GraphPicture):
    """Which entries of a model are nonzero. `zero_pattern` makes one.

    Attributes
    ----------
    A, B, C : scipy.sparse.csr_array of bool
        ``A[i, j]`` is True if state j drives state i.
    E : scipy.sparse.csr_array of bool, or None
        None for an ordinary model.
    states : tuple
        The names of the states.
    inputs, outputs : tuple of str
        The names of the columns of B and the rows of C.
    unactuated, unmeasured, names
        As in `Model`.

    Examples
    --------
    >>> cs.zero_pattern([[0, 1], [-2, 0]], [0, 5])
    Pattern of 2 states with 2 nonzeros in A, as [A | B]:
      0  0 * | 0
      1  * 0 | *
    """

    A: Sparse
    B: Sparse
    C: Sparse
    names: Names
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    E: Sparse | None
    unactuated: Sequence[int]
    unmeasured: Sequence[int]

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the states."""
        return self.names.take()

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.graphs import plot_pattern

        label = self.names.captions(self.inputs + self.outputs)
        return plot_pattern(self.A, self.B, self.C, label, E=self.E, **drawing)

    def to_sympy(self) -> tuple[Any, Any]:
        """Return A and B as SymPy matrices, with a symbol of its own for each nonzero.

        Returns
        -------
        A, B : sympy.Matrix
            The entry in row i and column j is ``a_i_j`` or ``b_i_j``, counted from 0. C and E
            are not included.

        Examples
        --------
        >>> A, B = cs.zero_pattern([[0, 1], [-2, 0]], [0, 5]).to_sympy()
        >>> A
        Matrix([
        [    0, a_0_1],
        [a_1_0,     0]])
        >>> B.T
        Matrix([[0, b_1_0]])
        """
        import sympy

        def symbols(matrix: Sparse, letter: str) -> Any:
            places = np.transpose(matrix.nonzero()).tolist()
            entries = {(i, j): sympy.Symbol(f"{letter}_{i}_{j}") for i, j in places}
            return sympy.Matrix(sympy.SparseMatrix(*matrix.shape, entries))

        return symbols(self.A, "a"), symbols(self.B, "b")

    def __repr__(self) -> str:
        n, inputs = self.B.shape
        blocks = {} if self.E is None else {"E": (self.E, MOST_PRINTED)}
        blocks["A"] = self.A, MOST_PRINTED
        if inputs:
            blocks["B"] = self.B, MOST_SIGNALS_PRINTED
        rows = [
            (self.names.text(row), " | ".join(_stars(x, row, most) for x, most in blocks.values()))
            for row in range(min(n, MOST_PRINTED))
        ]
        if n > MOST_PRINTED:
            rows.append(("...", ""))
        indent = "" if self.E is None else " " * (len(_stars(self.E, 0, MOST_PRINTED)) + 3)
        for row in range(min(len(self.outputs), MOST_SIGNALS_PRINTED)):
            rows.append((f"C[{row}]", indent + _stars(self.C, row, MOST_PRINTED)))
        if len(self.outputs) > MOST_SIGNALS_PRINTED:
            rows.append(("...", ""))
        margin = max((len(label) for label, _ in rows), default=0)
        layout = f", as [{' | '.join(blocks)}]" if len(blocks) > 1 else ""
        headline = (
            f"Pattern of {count(n, 'state')} with {count(self.A.nnz, 'nonzero')} in A{layout}:"
        )
        return "\n".join([headline, *(f"  {a:<{margin}}  {b}".rstrip() for a, b in rows)])

    def _repr_html_(self) -> str:
        return html_block(f"<pre>{escape(repr(self))}</pre>")

    def _repr_latex_(self) -> str:
        states = _typeset_names(self.names, MOST_PRINTED)
        shown = MOST_PRINTED, MOST_PRINTED
        parts = [rf"x = \begin{{bmatrix}} {states} \end{{bmatrix}}"]
        parts += [] if self.E is None else [f"E = {_typeset(self.E, *shown)}"]
        parts.append(f"A = {_typeset(self.A, *shown)}")
        if self.B.shape[1]:
            parts.append(f"B = {_typeset(self.B, MOST_PRINTED, MOST_SIGNALS_PRINTED)}")
        if self.C.shape[0]:
            parts.append(f"C = {_typeset(self.C, MOST_SIGNALS_PRINTED, MOST_PRINTED)}")
        return "$$" + r", \quad ".join(parts) + "$$"

    def _ipython_display_(self) -> None:
        # Given both, a notebook would show the HTML and not the LaTeX.
        display = import_module("IPython.display").display
        display({"text/plain": repr(self), "text/latex": self._repr_latex_()}, raw=True)


def _typeset(matrix: Sparse, rows: int, columns: int) -> str:
    """Return the top left corner of a pattern in LaTeX."""
    lines = [_stars(matrix, row, columns) for row in range(min(rows, matrix.shape[0]))]
    lines = [line.replace(" ", " & ").replace("...", r"\cdots") for line in lines]
    body = r" \\ ".join(lines + [r"\vdots"] * (matrix.shape[0] > rows))
    return rf"\begin{{bmatrix}} {body.replace('*', '{*}')} \end{{bmatrix}}"


def _typeset_names(names: Names, most: int) -> str:
    texts = [names.text(row).translate(_TEX_ESCAPES) for row in range(min(most, len(names)))]
    form = "x_{{{}}}" if names.are_positions else r"\mathrm{{{}}}"
    return r" \\ ".join([*map(form.format, texts), *[r"\vdots"] * (len(names) > most)])


def _stars(matrix: Sparse, row: int, most: int) -> str:
    columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
    marks = np.where(np.isin(np.arange(min(most, matrix.shape[1])), columns), "*", "0")
    return " ".join(marks) + (" ..." if matrix.shape[1] > most else "")
