"""SymPy expressions as a straight-line program: its values and power series modulo a prime.

Each exponential exp(θ) and each logarithm θ is an auxiliary variable, which starts at a random
value. Those values must keep every identity, such as exp(2x) = exp(x)². If the θ are linearly
independent over the rationals, there is none (Ax, Ann. of Math. 93, 1971). So any θ that depends
on others is written in terms of them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, lru_cache, reduce
from itertools import count
from math import isqrt, lcm, prod
from typing import Any, NamedTuple

import numpy as np
import sympy

from ctrlstruct.algorithms.modular.arithmetic import random_prime
from ctrlstruct.algorithms.modular.elimination import Span, combine
from ctrlstruct.model.symbolic.terms import is_parameter, is_small, unknown_call
from ctrlstruct.structure.nonlinear.elementary import (
    HALF_TURN,
    SINUSOIDS,
    by_exp_and_log,
    constant_value,
    refusal,
    split_logarithm,
)
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.errors import ModelError

_MOST_DRAWS = 5_000  # each square root exists at half of the points, so ten may share their symbols
_DRAWS_FOR_A_PRIME = 500  # since some primes have few roots of a high order
_CURVES = 25  # each exposes an irrational factor with a chance of a half or more
_POLE = "The equations divide by an expression that is zero."


class Step(NamedTuple):
    """A "leaf", or the "sum", "product" or "function" of earlier steps."""

    kind: str
    arguments: tuple[int, ...]
    slope: int = -1  # the step that is a function's derivative by its argument


class _NoValueError(ArithmeticError):
    """The point is a pole, or lacks a root. Its arguments are the step at fault, and the error."""


class StraightLineProgram:
    """The `steps` that compute some expressions without floats, whose own are the `results`.

    `identities` gives some θ as linear combinations of others. `of` finds them.
    """

    def __init__(self, expressions: Iterable[Any], identities: Mapping[Any, Any]) -> None:
        self.steps: list[Step] = []
        self._identities = identities
        self._terms: list[Any] = []  # for each step the symbol, number or logarithm that it is
        self._exponents: dict[int, dict[Any, Any]] = {}  # of each exponential, as multiples of θ
        self._denominators: dict[Any, int] = defaultdict(lambda: 1)  # of the multiples of each θ
        self._sources: dict[Any, Any] = {}  # for each θ the first term that has it
        self._aliases: dict[Any, int] = {}  # symbols that stand for steps
        self.step_of = cache(self._translate)
        self._combined = cache(self._append)
        self.results = [self.step_of(expression) for expression in expressions]
        # The order of the root that is taken of each radicand.
        self._roots = {x.args[0]: k for x, k in self._denominators.items() if x.func is sympy.log}

    @classmethod
    def of(cls, expressions: Sequence[Any]) -> "StraightLineProgram":
        """Return a program whose auxiliary variables are independent."""
        program = cls(expressions, {})
        while found := program._find_identities():  # one may bring another to light
            program = cls(expressions, {**program._identities, **found})
        return program

    def degree(self) -> int:
        """Bound the results' degree over a common denominator. An auxiliary variable has 1."""

        def of_sum(parts: list[tuple[int, int]]) -> tuple[int, int]:
            below = sum(down for _, down in parts)
            return below + max((up - down for up, down in parts), default=0), below

        degrees: list[tuple[int, int]] = []  # of the numerator and the denominator
        for step, term in zip(self.steps, self._terms, strict=True):
            parts = [degrees[at] for at in step.arguments]
            if step.kind == "sum":
                degrees.append(of_sum(parts))
            elif step.kind == "product":
                degrees.append((parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]))
            else:
                degrees.append(parts[0][::-1] if term is None else (int(not term.is_Rational), 0))
        return max(1, *of_sum([degrees[at] for at in self.results]))

    def draw(self, rng: np.random.Generator, fixed: int | None = None) -> tuple[list[int], int]:
        """Return the value of each step at a random point, and the prime, if not `fixed`.

        Where a root does not exist, the last symbol in its radicand is drawn again.
        """
        last_symbol: list[int] = []
        for at, step in enumerate(self.steps):
            own = at if step.kind == "leaf" and not self._terms[at].is_number else -1
            last_symbol.append(max([own, *(last_symbol[part] for part in step.arguments)]))
        values: list[int] = []
        random = cache(lambda *key: int(rng.integers(1, prime)))  # kept while the key stays
        for _ in range(_MOST_DRAWS + len(self.steps)):
            if not values:
                prime, failures = fixed or random_prime(rng), Counter[int]()
                random.cache_clear()
            try:
                while len(values) < len(self.steps):
                    values.append(self._value(values, prime, random, failures) % prime)
                return values, prime
            except _NoValueError as failure:
                culprit, error = failure.args
            symbol = last_symbol[culprit]
            failures[symbol] += 1
            del values[max(symbol, 0) if failures[symbol] < _DRAWS_FOR_A_PRIME else 0 :]
        raise error

    def _value(
        self, values: list[int], prime: int, random: Callable[..., int], failures: Counter[int]
    ) -> int:
        """Return the value of the step that follows those with `values`."""
        at = len(values)
        step, term = self.steps[at], self._terms[at]
        parts = [values[part] for part in step.arguments]

        def signed(value: int, key: Any) -> int:
            return value if random(key) % 2 else -value

        def root(theta: Any) -> int:
            """Return exp(θ / denominator)."""
            if theta.func is not sympy.log:
                return random("exp", theta, values[self.step_of(theta)])
            radicand, order = self.step_of(theta.args[0]), self._denominators[theta]
            if found := _root(values[radicand], order, prime):
                return found if order % 2 else signed(found, theta)
            cause = "there are too many roots of sums. Write their exponents as a symbol"
            raise _NoValueError(radicand, refusal(self._sources[theta], cause))

        if step.kind in ("sum", "product"):
            return sum(parts) if step.kind == "sum" else prod(parts)
        if term is None:
            if not parts[0]:
                raise _NoValueError(at, ModelError(_POLE))
            return pow(parts[0], -1, prime)
        if term.is_Rational:
            return int(term.p * pow(term.q, prime - 2, prime))
        if term is sympy.I:
            return signed(_root(prime - 1, 2, prime), term)
        if at in self._exponents:
            multiples = self._exponents[at].items()
            return prod(pow(root(x), int(c * self._denominators[x]), prime) for x, c in multiples)
        # A symbol under a root is drawn as a power, so that the root exists.
        return pow(random(at, failures[at], *parts), self._roots.get(term, 1), prime)

    def _translate(self, term: Any) -> int:
        if term.is_Add:
            return self._combined("sum", tuple(map(self.step_of, term.args)))
        if term.is_Mul:
            return reduce(self._product, map(self.step_of, term.args))
        if term.is_Pow and term.exp.is_Integer:
            return self._power(self.step_of(term.base), int(term.exp))
        if term.is_Pow:
            return self._exponential(term.exp * split_logarithm(term.base), term)
        if term.func is sympy.exp or term is sympy.E:
            return self._exponential(term.as_base_exp()[1], term)
        if term.func is sympy.log:
            return self._logarithm(term)
        if term.func in SINUSOIDS:
            w = sympy.Dummy()
            self._aliases[w] = self._exponential(sympy.I * term.args[0], term)
            return self.step_of(SINUSOIDS[term.func](w))
        if term in self._aliases:
            return self._aliases[term]
        if unknown_call(term):
            raise refusal(term, "it has no formula. If it is a known signal, list it among inputs")
        if term.is_Rational or term is sympy.I or is_parameter(term):
            return self._append("leaf", (), term)
        if term.is_Atom and not term.is_finite:
            raise ModelError(_POLE)
        return self.step_of(by_exp_and_log(term))

    def _append(self, kind: str, arguments: tuple[int, ...], term: Any = None) -> int:
        self.steps.append(Step(kind, arguments))
        self._terms.append(term)
        return len(self.steps) - 1

    def _product(self, left: int, right: int) -> int:
        return self._combined("product", (left, right))

    def _with_slope(self, at: int, slope: int) -> int:
        self.steps[at] = self.steps[at]._replace(slope=slope)
        return at

    def _power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            inverse = self._combined("function", (base,))
            minus = self.step_of(sympy.S.NegativeOne)
            self._with_slope(inverse, self._product(self._product(inverse, inverse), minus))
            return self._power(inverse, -exponent)
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._product(half, half)
        return self._product(square, base) if exponent % 2 else square

    def _logarithm(self, term: Any) -> int:
        plainer = self._identities.get(term, split_logarithm(term.args[0]))
        if plainer != term:
            return self.step_of(plainer)
        self._sources.setdefault(term, term)
        argument = self.step_of(term.args[0])
        at = self._append("function", (argument,), term)
        return self._with_slope(at, self._power(argument, -1))

    def _exponential(self, exponent: Any, source: Any) -> int:
        multiples = self._multiples(exponent)
        angle = multiples.pop(HALF_TURN, 0) * sympy.pi
        phase = sympy.cos(angle) + sympy.I * sympy.sin(angle)
        if phase.has(sympy.cos, sympy.sin):
            raise refusal(source, f"the angle {angle} has no simple cosine. Write it as a symbol")
        for theta, multiple in multiples.items():
            self._denominators[theta] = lcm(self._denominators[theta], multiple.q)
            self._sources.setdefault(theta, source)
            self.step_of(theta)
        rest = sympy.Add(*(multiple * theta for theta, multiple in multiples.items()))
        at = self._append("function", (self.step_of(rest),), source)
        self._exponents[self._with_slope(at, at)] = multiples
        return self._product(self.step_of(phase), at) if angle else at

    def _multiples(self, exponent: Any) -> dict[Any, Any]:
        """Return an exponent as rational multiples of some θ, none of which has an identity."""
        found: dict[Any, Any] = defaultdict(int)
        expanded = sympy.expand_mul(exponent, deep=False) if is_small(exponent) else exponent
        for summand in sympy.Add.make_args(expanded):
            multiple, theta = summand.as_coeff_Mul()
            plainer = split_logarithm(theta.args[0]) if theta.func is sympy.log else theta
            plainer = self._identities.get(theta, plainer)
            parts = {theta: 1} if plainer == theta else self._multiples(plainer)
            for part, times in parts.items():
                found[part] += multiple * times
        return {theta: multiple for theta, multiple in found.items() if multiple}

    def _find_identities(self) -> dict[Any, Any]:
        """Return each θ that differs by a constant from a combination of simpler ones.

        Such a combination is a linear relation between their gradients along a random curve. One
        with an irrational factor, as between x and ix, fails once the constants take other values.
        """
        depths: list[int] = []  # of the nested exponentials and logarithms
        for step, term in zip(self.steps, self._terms, strict=True):
            is_auxiliary = step.kind == "function" and term is not None
            depths.append(is_auxiliary + max((depths[at] for at in step.arguments), default=0))
        thetas = sorted(
            (theta for theta in self._sources if theta.free_symbols),
            key=lambda x: (depths[self.step_of(x)], x.func is not sympy.log, x.has(sympy.I)),
        )
        if len(thetas) < 2:
            return {}
        rng = np.random.default_rng(0)
        values, prime = self.draw(rng)
        leaves = (at for at, step in enumerate(self.steps) if step.kind == "leaf")
        symbols = [at for at in leaves if not self._terms[at].is_number]
        curve, span = Flow(self.steps, symbols, [], symbols, []), Span(len(thetas), prime)
        for _ in range(_CURVES):
            for rows in curve.gradients(list(map(self.step_of, thetas)), values, prime, rng):
                if not sum(span.add(column) for column in rows.T if not span.is_everything):
                    break
            found = {}
            for theta, combination in _dependent(thetas, span):
                if (constant := constant_value(theta - combination)) is None:
                    break
                found[theta] = combination + constant
            else:
                return found
            values, _ = self.draw(rng, prime)
        cause = "its argument depends on others. Write their common terms in the same form"
        raise refusal(self._sources[theta], cause)


class Flow(NamedTuple):
    """A system x' = f(x, u), by the positions of its steps. Any other leaf is a known constant.

    The coefficient of tᵏ in the gradient of an output by x(0) is the gradient of its k-th Lie
    derivative, over k!. So these rows have the rank of the observability matrix, and take
    polynomial time (Sedoglavic, J. Symb. Comput. 33, 2002).
    """

    steps: list[Step]
    variables: list[int]  # the states, and then the unknown parameters
    rates: list[int]  # of the states
    inputs: list[int]
    clocks: list[int]

    def gradients(
        self, watched: list[int], values: list[int], prime: int, rng: np.random.Generator
    ) -> Iterator[Ints]:
        """Yield for each power of t a row for each `watched` step, from the `values` at t = 0."""
        rate_of = dict(zip(self.variables, self.rates, strict=False))
        moving = {*rate_of, *self.inputs, *self.clocks}
        for at, step in enumerate(self.steps):
            if moving.intersection(step.arguments):
                moving.add(at)
        # Each step has a row for each power of t: the value, and then the gradient.
        series = np.zeros((len(self.steps), 2, 1 + len(self.variables)), dtype=np.int32)
        series[:, 0, 0] = values
        series[self.variables, 0, 1 + np.arange(len(self.variables))] = 1
        series[self.clocks, 1, 0] = 1

        def so_far(at: int, k: int) -> Ints:
            return np.asarray(series[at, : k + 1 if at in moving else 1])

        for k in count():
            if k == series.shape[1]:
                series = np.pad(series, ((0, 0), (0, k // 2), (0, 0)))
            over_k = pow(k or 1, -1, prime)
            if k:
                series[self.inputs, k, 0] = rng.integers(0, prime, len(self.inputs))
                rates = series[self.rates, k - 1].astype(np.int64)
                series[list(rate_of), k] = rates * over_k % prime
            for at in sorted(moving) if k else range(len(series)):
                kind, parts, slope = self.steps[at]
                if kind == "sum":
                    series[at, k] = series[parts, k].sum(axis=0, dtype=np.int64) % prime
                elif kind == "product":
                    series[at, k] = _cauchy(so_far(parts[0], k), so_far(parts[1], k), k, prime)
                elif kind == "function" and k:  # by the chain rule, t w' = slope · t a'
                    speed = so_far(parts[0], k) * np.arange(k + 1)[:, None] % prime
                    series[at, k] = _cauchy(speed, so_far(slope, k), k, prime) * over_k % prime
                elif kind == "function":
                    series[at, 0, 1:] = series[parts[0], 0, 1:] * np.array([values[slope]]) % prime
            yield series[watched, k, 1:].astype(np.int64)


def _cauchy(a: Ints, b: Ints, k: int, prime: int) -> Ints:
    """Return the coefficient of tᵏ in the Cauchy product of two series. A constant has one row."""
    if len(b) < len(a):
        a, b = b, a
    if len(a) == 1:
        factor, row = a[0].astype(np.int64), b[k].astype(np.int64)
        total = factor[0] * row
        total[1:] += row[0] * factor[1:]
    else:
        total = combine(a[:, 0], b[::-1], 0, prime)
        total[1:] += combine(b[::-1, 0], a, 1, prime)
    return np.asarray(total % prime)


def _dependent(terms: Sequence[Any], span: Span) -> Iterator[tuple[Any, Any]]:
    """Yield each term that a normal of the span ties to earlier ones, and their combination."""
    prime = span.prime
    relations = [span.normal(which) for which in range(span.n - span.dimension)]
    while relations:
        relation = max(relations, key=lambda row: np.flatnonzero(row)[-1])
        *others, last = np.flatnonzero(relation).tolist()
        scaled = relation * pow(int(relation[last]), -1, prime) % prime
        relations = [(x - x[last] * scaled) % prime for x in relations if x is not relation]
        yield terms[last], sympy.Add(*(-_rational(scaled[k], prime) * terms[k] for k in others))


@lru_cache(maxsize=4096)
def _root(value: int, order: int, prime: int) -> int:
    """Return a root modulo the prime, or 0 if there is none."""
    return value if order == 1 else int(sympy.nthroot_mod(value, order, prime) or 0)


def _rational(residue: int, prime: int) -> Any:
    """Return the fraction with small parts that has this residue (Wang's reconstruction)."""
    denominator = Fraction(int(residue), prime).limit_denominator(isqrt(prime // 2)).denominator
    numerator = (int(residue) * denominator + prime // 2) % prime - prime // 2
    return sympy.Rational(numerator, denominator)
