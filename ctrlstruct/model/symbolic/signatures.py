"""Evaluate SymPy terms at a random point modulo a prime, so that their identities hold exactly.

The prime is ``p = Nq + 1`` with q prime. With g of order q, ``exp(x)`` is g to the power of x
evaluated modulo q, which keeps every identity of exponentials and hence of sines and cosines
(Gonnet's signature functions). Rational multiples of π turn by N-th roots of unity. A parameter
is a power of g, so it has every root; for any other radicand, the point is drawn until it has.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, count, filterfalse
from math import gcd, lcm, prod
from random import Random
from typing import Any

import sympy
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction
from sympy.ntheory import nthroot_mod

from ctrlstruct.model.symbolic.terms import (
    constant_part,
    factors,
    is_parameter,
    is_small,
    subterms,
    unknown_call,
    without_floats,
)

_HIGHEST_ORDER = 1_000  # of the roots of unity, which leaves q above a million
_ATTEMPTS = 500  # to find a point where all radicands have roots; then identities are lost
_REDRAWS = 64  # of the parameters that are new in one radicand
_POLES = 5  # a term that divides by zero at this many points does so everywhere
# The seeds of the zero test are fixed, so that a model always has the same pattern.
_SEEDS = range(0, 4 * 10**6, 10**6)


def signature(
    terms: Sequence[Any], seed: int, *, assume_positive: bool
) -> tuple[int, list[int], list[Any]]:
    """Evaluate terms without floats at one random point, or raise ZeroDivisionError.

    Return the prime, the values, and the parts of the terms whose identities may have been lost.
    With `assume_positive`, a factor of unknown sign under a root or logarithm counts as
    positive. Without it, no identity is used that could fail for some values.
    """
    needs, poles = _Needs(), 0
    roots = _roots_in_order(terms)  # first, while their parameters can still be drawn again
    for attempt in count():
        point = _Point(needs, seed + attempt, assume_positive, insist=attempt < _ATTEMPTS)
        try:
            values = [point.value(term) for term in [*roots, *terms]]
        except _UnsuitablePointError:
            continue
        except ZeroDivisionError:
            if (poles := poles + 1) == _POLES:
                raise
        else:
            break
    return point.prime, values[len(roots) :], list(point.untied)


def _roots_in_order(terms: Sequence[Any]) -> list[Any]:
    """List the roots so that as many radicands as can be bring a parameter not seen before."""
    roots = defaultdict(list)
    for part in subterms(terms):
        if part.is_Pow and not part.exp.is_Integer:
            roots[frozenset(filterfalse(is_parameter, factors(part.base).exponents))].append(part)
    parameters = {key: list(filter(is_parameter, subterms(key))) for key in roots if key}
    last: list[Any] = []
    while True:
        uses = Counter(chain.from_iterable(parameters.values()))
        loose = [key for key, own in parameters.items() if any(uses[one] == 1 for one in own)]
        if not loose:
            first = sorted(parameters, key=lambda key: len(parameters[key]))
            return [root for key in first + last for root in roots[key]]
        last = loose + last
        for key in loose:
            del parameters[key]


class _UnsuitablePointError(Exception):
    """The point lacks a root that the terms need."""


@dataclass
class _Needs:
    """What earlier attempts have learned about the roots in the terms."""

    order: int = 24  # which gives -1, 2 and 3 their square roots
    degrees: dict[Any, int] = field(default_factory=dict)  # by radicand


class _Field:
    """Rational functions of parameters. Any other function gets a value of its own."""

    def __init__(self, prime: int, i: int, rng: Random) -> None:
        self.prime, self._i, self._rng = prime, i, rng
        self.known: dict[Hashable, int] = {}  # in the order found, so that it can be unwound
        self.untied: dict[Any, None] = {}

    def value(self, term: Any) -> int:
        key = self.prime, term
        if key not in self.known:
            self.known[key] = self._evaluate(term) % self.prime
        return self.known[key]

    def _evaluate(self, term: Any) -> int:
        if term.is_Rational:
            return int(term.p) * self._raise(int(term.q), -1)
        if term.is_Mul and len(term.args_cnc()[1]) > 1:  # operators are not numbers
            self.untied[term] = None
            return self._free(term)
        if term.is_Add or term.is_Mul:
            values = [self.value(part) for part in term.args]
            return sum(values) if term.is_Add else prod(values)
        if term.is_Pow and term.exp.is_Integer:
            return self._raise(self.value(term.base), int(term.exp))
        if term is sympy.I:
            return self._i
        if is_parameter(term):
            return 0 if term.is_zero else self._free(self._key(term))
        if isinstance(term, sympy.UnevaluatedExpr):
            return self.value(term.args[0])
        if isinstance(term, sympy.Derivative) and (done := term.doit(deep=False)) != term:
            return self.value(done)
        if term is sympy.nan or term is sympy.zoo:
            raise ZeroDivisionError
        return self._function(term)

    def _function(self, term: Any) -> int:
        if _is_call(term):  # SymPy knows most functions at 0 and 1
            plain = [sympy.S(v) if (v := self.value(part)) < 2 else part for part in term.args]
            if plain != list(term.args):
                return self.value(term.func(*plain))
        self.untied[term] = None
        return self._free(self._key(term))

    def _key(self, term: Any) -> Hashable:
        """Give calls with equal arguments one key, however the arguments are written."""
        if call := unknown_call(term):
            function, orders, arguments = call
            return function, *orders, *map(self.value, arguments)
        return (term.func, *map(self.value, term.args)) if _is_call(term) else term

    def _free(self, key: Hashable) -> int:
        return self.known.setdefault(("free", self.prime, key), self._rng.randrange(1, self.prime))

    def _raise(self, base: int, exponent: int) -> int:
        if exponent < 0 and base % self.prime == 0:
            raise ZeroDivisionError
        return pow(base, exponent, self.prime)


class _Point(_Field):
    """A field with exponentials, logarithms and roots as well."""

    def __init__(self, needs: _Needs, seed: int, assume_positive: bool, *, insist: bool) -> None:
        self._needs, self._assume_positive, self._insist = needs, assume_positive, insist
        prime, self._g, self._unity, q, i_modulo_q = _primes(needs.order, seed)
        super().__init__(prime, pow(self._unity, needs.order // 4, prime), Random(f"point {seed}"))
        self._factors: set[Any] = set()  # under the roots and logarithms so far
        self._exponents = _Field(q, i_modulo_q, self._rng)
        self._exponents.known, self._exponents.untied = self.known, self.untied

    def _free(self, key: Hashable) -> int:
        return pow(self._g, self._logarithm(key), self.prime)

    def _logarithm(self, key: Hashable) -> int:
        return self._exponents._free(("logarithm", key))

    def _function(self, term: Any) -> int:
        if isinstance(term, TrigonometricFunction | HyperbolicFunction):
            return self.value(term.rewrite(sympy.exp, deep=False))
        if isinstance(term, sympy.exp) or term is sympy.E:
            return self._exp(term, term.as_base_exp()[1])
        if term.is_Pow or isinstance(term, sympy.log):
            split = factors(term.args[0])
            # A factor and its negative cannot both be positive.
            self._factors.update(split.exponents)
            doubtful = split.doubtful or any(-f in self._factors for f in split.exponents)
            if doubtful:
                self.untied[term] = None
            if self._assume_positive or (split.split_everywhere and not doubtful):
                if term.is_Pow:
                    sign = self._exp(term, sympy.I * sympy.pi * term.exp) if split.sign < 0 else 1
                    powers = split.exponents.items()
                    return sign * prod(self._power(term, f, k * term.exp) for f, k in powers)
                logs = sum(k * self._free(("log", f)) for f, k in split.exponents.items())
                return logs + (self.value(sympy.I * sympy.pi) if split.sign < 0 else 0)
        return super()._function(term)

    def _exp(self, term: Any, argument: Any) -> int:
        turn = sympy.S.Zero
        if argument.has(sympy.pi) and argument.has(sympy.I):
            turn, hidden = constant_part(argument / (2 * sympy.pi * sympy.I))
            order = lcm(self._needs.order, int(turn.q))
            if order > _HIGHEST_ORDER:
                turn, hidden = sympy.S.Zero, True
            elif order > self._needs.order:
                self._needs.order = order
                raise _UnsuitablePointError
            # Whole multiples of a fraction of a turn take only a few values.
            if hidden or any(symbol.is_rational for symbol in argument.free_symbols):
                self.untied[term] = None
        rest = self._exponents.value(argument - 2 * sympy.pi * sympy.I * turn)
        return self._turn(int(turn.p), int(turn.q)) * pow(self._g, rest, self.prime)

    def _turn(self, times: int, parts: int) -> int:
        return pow(self._unity, times * self._needs.order // parts, self.prime)

    def _power(self, term: Any, factor: Any, exponent: Any) -> int:
        if is_parameter(factor):
            key, whole = self._key(factor), 1
        else:
            constant, hidden = constant_part(exponent)
            if hidden:
                self.untied[term] = None
            key, exponent = factor, exponent - constant
            whole = self._root(term, factor, constant % 1)
            whole *= self._raise(self.value(factor), int(constant // 1))
        return whole * pow(
            self._g, self._logarithm(key) * self._exponents.value(exponent), self.prime
        )

    def _root(self, term: Any, radicand: Any, fraction: Any) -> int:
        if not fraction:
            return 1
        key, before = ("root", radicand), self._needs.degrees.get(radicand, 1)
        degree = self._needs.degrees[radicand] = lcm(before, int(fraction.q))
        if key in self.known and degree > before:
            raise _UnsuitablePointError
        if key not in self.known:
            root = self._find_root(radicand, degree)
            if root is None and self._insist:
                raise _UnsuitablePointError
            if root is None:
                self.untied[term] = None
            self.known[key] = self._free(key) if root is None else root
        return pow(self.known[key], int(fraction * degree), self.prime)

    def _find_root(self, radicand: Any, degree: int) -> int | None:
        prime, start, last = self.prime, len(self.known), None
        square_root = self._gauss_sum(int(radicand)) if radicand.is_Integer else None
        for _ in range(_REDRAWS):
            value, left = self.value(radicand), degree
            if square_root is not None and degree % 2 == 0:
                value, left = square_root, degree // 2
            if pow(value, (prime - 1) // gcd(left, prime - 1), prime) <= 1:
                return int(nthroot_mod(value, left, prime))
            if value == last:
                break
            last = value
            while len(self.known) > start:
                self.known.popitem()
        return None

    def _gauss_sum(self, number: int) -> int | None:
        """Return the square root of a prime if the roots of unity fix its sign, as in sin(π/3)."""
        if self._needs.order % (8 if number == 2 else number):
            return None
        if number == 2:
            return (self._turn(1, 8) + self._turn(7, 8)) % self.prime
        total = sum(self._turn(k * k, number) for k in range(number))
        return total * (1 if number % 4 == 1 else -self._i) % self.prime


def _is_call(term: Any) -> bool:
    """Whether a term is a function of its arguments' values alone."""
    is_function = term.is_Function or term.is_Pow or isinstance(term, sympy.Max | sympy.Min)
    return is_function and all(isinstance(part, sympy.Expr) for part in term.args)


@lru_cache(maxsize=64)
def _primes(order: int, seed: int) -> tuple[int, int, int, int, int]:
    """Return p of 31 bits, elements of order q and `order` modulo p, q, and i modulo q."""
    rng = Random(seed)
    while True:
        q = 4 * rng.randrange(2**28 // order + 1, 2**29 // order) + 1
        p = order * q + 1
        if pow(2, q - 1, q) == 1 == pow(2, p - 1, p) and sympy.isprime(q) and sympy.isprime(p):
            break
    divisors = [q, *sympy.primefactors(order)]
    while True:
        generator = rng.randrange(2, p)
        if all(pow(generator, (p - 1) // divisor, p) != 1 for divisor in divisors):
            return p, pow(generator, order, p), pow(generator, q, p), q, sympy.sqrt_mod(-1, q)


def is_zero(expression: Any) -> bool:
    """Whether the expression is known to be zero for all values of its symbols."""
    if expression.is_Atom:
        return bool(expression.is_zero)
    expression = without_floats(expression)
    try:
        zero, untied = _vanishes(expression)
        if not zero and any(term.is_Pow for term in untied) and is_small(expression):
            # Multiplying out squares the roots whose signs were in doubt.
            plainer = sympy.sqrtdenest(expression) if expression.is_number else expression
            zero, _ = _vanishes(plainer.expand())
    except ZeroDivisionError:
        return False
    return zero


def _vanishes(expression: Any) -> tuple[bool, list[Any]]:
    for seed in _SEEDS:
        _, (value,), untied = signature([expression], seed, assume_positive=False)
        if value:
            return False, untied
    return True, []
