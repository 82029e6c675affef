"""Differentiate SymPy expressions, and put an operating point into the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ctrlstruct.arrays import Matrix
from ctrlstruct.errors import ModelError
from ctrlstruct.model import symbolic
from ctrlstruct.model.names import Names, spell
from ctrlstruct.model.terms import is_parameter, subterms, without_floats


class Linearisation:
    """The Jacobian of `rows`, which are keyed by how to speak of them, by `variables`."""

    def __init__(self, variables: Sequence[Any], rows: Mapping[str, Any], at: Mapping[Any, Any]):
        _check_variables(variables)
        self._rows = {
            where: symbolic.scalar(term, where[0].upper() + where[1:])
            for where, term in rows.items()
        }
        # Real stand-ins keep q(t) and its derivative apart, and give |v| a derivative.
        self._stand_ins = {variable: _stand_in(variable) for variable in variables}
        self._columns = {dummy: index for index, dummy in enumerate(self._stand_ins.values())}
        self._variables = list(variables)
        self._plain = {where: self._checked(term, where) for where, term in self._rows.items()}
        self._values = self._operating_point(at)

    def matrix(self) -> Matrix:
        """Return the Jacobian at the operating point."""
        entries = {}
        for row, (where, term) in enumerate(self._plain.items()):
            for dummy in term.free_symbols & self._columns.keys():
                entry, column = self._substituted(term.diff(dummy)), self._columns[dummy]
                if symbolic.is_unbounded(entry):
                    raise ModelError(
                        f"The derivative of {where} by {self._variables[column]} is {entry} at "
                        "the operating point. Choose a point where it is finite."
                    )
                entries[row, column] = entry
        return symbolic.matrix_of((len(self._plain), len(self._columns)), entries)

    def _substituted(self, entry: Any) -> Any:
        parts = subterms([entry])
        values = {part: self._values[part] for part in parts if part in self._values}
        # An exact power of a long fraction can take SymPy for ever.
        exponents = subterms(part.exp for part in parts if part.is_Pow)
        values = {k: v if k in exponents else without_floats(v) for k, v in values.items()}
        if any(isinstance(part, sympy.Derivative) for part in parts):
            entry = entry.subs(values, simultaneous=True)  # slower, but keeps f'(x) at x = 0
        else:
            entry = entry.xreplace(values)
        used = entry.free_symbols & self._columns.keys()
        return entry.xreplace({dummy: self._variables[self._columns[dummy]] for dummy in used})

    def _checked(self, term: Any, where: str) -> Any:
        """Return a term in the stand-ins, and refuse what would silently pass for a parameter."""
        namesakes = {spell(variable): variable for variable in self._variables}
        pending = [term]
        for part in pending:
            if part in self._stand_ins:
                continue
            if isinstance(part, sympy.Derivative) and any(
                variable.has(*part.variables) and part.expr.has(variable)
                for variable in self._variables
                if not variable.is_Symbol
            ):
                raise ModelError(
                    f"There is {part} in {where}, but it is neither a state nor an input. "
                    "Solve the equations for the derivatives first."
                )
            if (
                is_parameter(part)
                and not isinstance(part, sympy.Dummy)
                and spell(part) in namesakes
            ):
                raise ModelError(
                    f"The {part} in {where} is not the same symbol as the state or input "
                    f"{namesakes[spell(part)]}: their assumptions or arguments differ."
                )
            pending += part.args
        return term.xreplace(self._stand_ins)

    def _operating_point(self, at: Mapping[Any, Any]) -> dict[Any, Any]:
        parts = subterms([*self._variables, *self._rows.values()])
        symbols = Names(tuple(filter(is_parameter, parts)), keyed=True)
        values = {}
        for key, value in at.items():
            try:
                symbol = symbols.labels[symbols.locate(key)]
            except ModelError:
                raise ModelError(
                    f"at has a value for {key!r}, which is not one symbol of the equations."
                ) from None
            values[self._stand_ins.get(symbol, symbol)] = symbolic.scalar(value, f"at[{key!r}]")
        return values


def _check_variables(variables: Sequence[Any]) -> None:
    seen = set()
    for variable in variables:
        inner = variable.expr if isinstance(variable, sympy.Derivative) else variable
        if not isinstance(inner, sympy.Symbol | sympy.Indexed | AppliedUndef):
            raise TypeError(
                "A state or input must be a SymPy symbol, a function of time or its derivative, "
                f"not {variable!r}."
            )
        if variable in seen:
            raise ModelError(f"{variable} is listed twice among the states and inputs.")
        seen.add(variable)


def _stand_in(variable: Any) -> Any:
    known = variable.assumptions0 if variable.is_Symbol else {}
    return sympy.Dummy(**({"real": True} if variable.is_real is None else {}) | known)
