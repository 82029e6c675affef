"""The elementary functions in terms of exp and log, and floats as the fractions that they round."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import I, exp, log
from sympy.functions.elementary.hyperbolic import HyperbolicFunction, InverseHyperbolicFunction
from sympy.functions.elementary.trigonometric import (
    InverseTrigonometricFunction,
    TrigonometricFunction,
)

from ctrlstruct.model.symbolic.terms import factors, subterms, without_floats
from ctrlstruct.support.errors import ModelError

HALF_TURN = I * sympy.pi
# Functions of w = exp(i·argument). They are common, and SymPy is slow to rewrite them.
SINUSOIDS: dict[Any, Callable[[Any], Any]] = {
    sympy.sin: lambda w: (w - 1 / w) / (2 * I),
    sympy.cos: lambda w: (w + 1 / w) / 2,
}
_SIMPLE_DENOMINATOR = 10**5  # few floats lie within round-off of such a fraction by chance
_DIGITS = 20  # to which a constant must agree with its simple form
_LARGEST_LOG = 20  # a larger number agrees with some fraction to all those digits
_BRANCH_DRAWS = 50  # in search of a point at which a term is real
_ROUNDED_BITS = 5  # that a few operations, or printing 15 digits, may have spoilt


def by_exp_and_log(term: Any) -> Any:
    """Return a trigonometric or hyperbolic function, or an inverse, in terms of exp and log."""
    if term.func is sympy.atan2:  # SymPy's form has a root, which few points have
        y, x = term.args
        return (log(x + I * y) - log(x - I * y)) / (2 * I)
    if term.func is sympy.sinc:
        return sympy.sin(term.args[0]) / term.args[0]
    if isinstance(term, TrigonometricFunction | HyperbolicFunction):
        return term.rewrite(exp, deep=False)
    if isinstance(term, InverseTrigonometricFunction | InverseHyperbolicFunction):
        return term.rewrite(log, deep=False)
    raise refusal(term, "it is not an elementary function. Write the branch that applies")


@lru_cache(maxsize=4096)
def split_logarithm(argument: Any) -> Any:
    """Return a logarithm as a sum of those of irreducible factors, as far as that is quick."""
    if argument.is_number and argument.is_Pow and argument.base.is_positive:
        return argument.exp * split_logarithm(argument.base)
    if argument.is_number and argument.is_Mul and all(x.is_positive for x in argument.args):
        return sympy.Add(*map(split_logarithm, argument.args))
    sign, powers, is_doubtful = factors(argument)
    if is_doubtful or sign < 0:
        return log(argument, evaluate=False)
    return sympy.Add(*(power * log(factor, evaluate=False) for factor, power in powers.items()))


def constant_value(term: Any) -> Any:
    """Return the value of a locally constant term, or None if it is not simple.

    Its real part may be a fraction or the logarithm of a root, and its imaginary part a fraction,
    perhaps of π. The branch is that at positive symbols, where the term's parts are real.
    """
    rng, symbols = np.random.default_rng(0), list(sympy.ordered(term.free_symbols))
    parts = [part for part in subterms([term]) if part.is_Pow or part.is_Function]
    for _ in range(_BRANCH_DRAWS):
        point = {symbol: sympy.Float(rng.lognormal(), 2 * _DIGITS) for symbol in symbols}
        if all(part.has(I) or part.xreplace(point).evalf().is_real for part in parts):
            break
    real, imaginary = term.xreplace(point).evalf(2 * _DIGITS).as_real_imag()

    def nearest(value: Any) -> Any:
        return sympy.Rational(value).limit_denominator(_SIMPLE_DENOMINATOR)

    reals = (
        nearest(real),
        *(log(nearest(exp(k * real))) / k for k in (1, 2, 3) if k * real < _LARGEST_LOG),
    )
    imaginaries = nearest(imaginary / sympy.pi.evalf(2 * _DIGITS)) * sympy.pi, nearest(imaginary)
    guesses = (x + I * y for x in reals if x.is_finite for y in imaginaries)
    # At a second point nearby, a term that is not constant has another value.
    again = term.xreplace({x: value * (1 + rng.uniform(0, 1e-3)) for x, value in point.items()})
    errors = ((guess, abs((guess - again).evalf(2 * _DIGITS))) for guess in guesses)
    return next((guess for guess, error in errors if error < 10**-_DIGITS), None)


def simple_fraction(number: Any) -> Any:
    """Return the short decimal or the simple fraction that a real float rounds, or None."""
    typed = without_floats(number)
    if not typed.is_Rational:
        raise refusal(number, "it is too large or too small")
    exact = Fraction(typed.p, typed.q)
    decade = Fraction(10) ** (len(str(abs(typed.p))) - len(str(typed.q)))
    if (exact / decade * 10**12).denominator == 1:
        return typed
    for unit in 1, decade:  # 1e-9 / 3 is simple too
        near = (exact / unit).limit_denominator(_SIMPLE_DENOMINATOR) * unit
        if abs(near / exact - 1) < 2.0 ** (_ROUNDED_BITS - number._prec):
            return sympy.Rational(near.numerator, near.denominator)
    return None


def refusal(term: Any, cause: str) -> ModelError:
    """Return the error for a term that the test cannot take."""
    return ModelError(f"The nonlinear test cannot take {term}: {cause}.")
