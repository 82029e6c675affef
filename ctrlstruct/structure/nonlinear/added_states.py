"""Make equations rational, by adding a state for each exponential and each logarithm.

Sines and powers are written with those two. An added state starts at a random value, but the values
must keep every identity, such as exp(2x) = exp(x)². So each logarithm is split into those of
irreducible factors, and each exponent into terms. If the terms are linearly independent, no
identity is left (Ax, Ann. of Math. 93, 1971).
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from math import lcm
from typing import Any

import sympy

from ctrlstruct.model.symbolic.terms import (
    factors,
    is_parameter,
    is_small,
    unknown_call,
    without_floats,
)
from ctrlstruct.support.errors import ModelError

# Each is a rational function of w = exp(unit * argument).
_BY_EXPONENTIAL: dict[Any, tuple[Any, Callable[[Any], Any]]] = {
    sympy.exp: (1, lambda w: w),
    sympy.sinh: (1, lambda w: (w - 1 / w) / 2),
    sympy.cosh: (1, lambda w: (w + 1 / w) / 2),
    sympy.tanh: (1, lambda w: 1 - 2 / (w**2 + 1)),
    sympy.sin: (sympy.I, lambda w: (w - 1 / w) / (2 * sympy.I)),
    sympy.cos: (sympy.I, lambda w: (w + 1 / w) / 2),
    sympy.tan: (sympy.I, lambda w: (1 - 2 / (w**2 + 1)) / sympy.I),
}
_HALF_TURN = sympy.I * sympy.pi


class AddedStates:
    """The states that `rational` has added, as dummy symbols.

    Attributes
    ----------
    logarithms : dict
        Each state with the polynomial whose logarithm it is.
    exponentials : dict
        Each state with its exponent, as the rational coefficient of each term.
    denominators : dict
        For each such term, the least common denominator of its coefficients.
    sources : dict
        For each such term, the first of the user's functions that has it.
    """

    def __init__(self) -> None:
        self.logarithms: dict[Any, Any] = {}
        self.exponentials: dict[Any, dict[Any, Any]] = {}
        self.denominators: dict[Any, int] = defaultdict(lambda: 1)
        self.sources: dict[Any, Any] = {}
        self._state = cache(lambda function, argument: sympy.Dummy())
        self.rational = cache(self._rational)

    def _rational(self, term: Any) -> Any:
        if term.is_Float and (exact := without_floats(term)).is_Rational:
            return exact
        if term.is_Rational or term is sympy.I or (is_parameter(term) and not unknown_call(term)):
            return term
        if term.is_Add or term.is_Mul:
            return term.func(*map(self.rational, term.args))
        if term.is_Pow:
            power = self.rational(term.exp)
            if power.is_Integer:
                return self.rational(term.base) ** power
            return self._exponential(power * self._logarithm(term.base, term), term)
        if term is sympy.E:
            return self._exponential(sympy.S.One, term)
        if term.func is sympy.log:
            return self._logarithm(term.args[0], term)
        if term.func in _BY_EXPONENTIAL:
            unit, function = _BY_EXPONENTIAL[term.func]
            return function(self._exponential(unit * self.rational(term.args[0]), term))
        if unknown_call(term):
            raise refusal(term, "it has no formula. If it is a known signal, list it among inputs")
        known = ", ".join(function.__name__ for function in _BY_EXPONENTIAL)
        raise refusal(term, f"the equations may hold only fractions, powers, log, {known}")

    def _logarithm(self, argument: Any, source: Any) -> Any:
        sign, powers, is_doubtful = factors(without_floats(argument))
        has_both_signs = any(-factor in self.logarithms.values() for factor in powers)
        if is_doubtful or sign < 0 or has_both_signs:
            raise refusal(source, f"{argument} must be a ratio of short, positive polynomials")
        states = {self._state(sympy.log, factor): factor for factor in powers}
        self.logarithms |= states
        return sympy.Add(*(powers[factor] * state for state, factor in states.items()))

    def _exponential(self, exponent: Any, source: Any) -> Any:
        if not is_small(exponent):
            raise refusal(source, "its argument is too long to expand")
        terms = {m: c for m, c in exponent.expand().as_coefficients_dict().items() if c}
        angle = terms.pop(_HALF_TURN, 0) * sympy.pi
        phase = sympy.cos(angle) + sympy.I * sympy.sin(angle)
        if phase.has(sympy.cos, sympy.sin):
            raise refusal(source, f"the angle {angle} has no simple cosine. Write it as a symbol")
        for term, coefficient in terms.items():
            self.denominators[term] = lcm(self.denominators[term], coefficient.q)
            self.sources.setdefault(term, source)
        state = self._state(sympy.exp, frozenset(terms.items()))
        self.exponentials[state] = terms
        return self.rational(phase) * state


def refusal(term: Any, cause: str) -> ModelError:
    """Return the error for a term that the test cannot take."""
    return ModelError(f"The nonlinear test cannot take {term}: {cause}.")
