"""The power series of the solution of x' = f(x, u), and of its gradient by x(0), modulo a prime.

The coefficient of tᵏ in the gradient of an output is the gradient of its k-th Lie derivative,
over k!. So these rows have the rank of the observability matrix, and take polynomial time
(Sedoglavic, J. Symb. Comput. 33, 2002). A series has a row for each power of t, with the value
first and then the gradient. One that is constant in time has a single row.
"""

from collections.abc import Iterable, Iterator
from functools import cache, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
import sympy

from ctrlstruct.algorithms.modular.arithmetic import random_prime
from ctrlstruct.algorithms.modular.elimination import Span, combine
from ctrlstruct.structure.nonlinear.added_states import AddedStates, refusal
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.errors import ModelError


class Step(NamedTuple):
    """A "leaf", or the "sum", "product" or "function" of earlier steps."""

    kind: str
    arguments: tuple[int, ...]
    slope: int = -1  # the step that is a function's derivative by its argument


class Flow(NamedTuple):
    """A system, by the positions of its steps. Any other leaf is a known constant."""

    steps: list[Step]
    variables: list[int]  # the states, and then the unknown parameters
    rates: list[int]  # of the states
    inputs: list[int]
    clocks: list[int]

    def gradients(
        self, watched: list[int], values: list[int], prime: int, rng: np.random.Generator
    ) -> Iterator[Ints]:
        """Yield for each power of t a row for each `watched` step, from the `values` at t = 0."""
        size, rate_of = len(self.variables), dict(zip(self.variables, self.rates, strict=False))
        moving, series = {*rate_of, *self.inputs, *self.clocks}, []
        for at, step in enumerate(self.steps):
            if moving.intersection(step.arguments):
                moving.add(at)
            series.append(np.zeros((size + 1 if at in moving else 1, size + 1), dtype=np.int32))
            series[at][0, 0] = values[at]
        for column, at in enumerate(self.variables, 1):
            series[at][0, column] = 1
        for at in self.inputs:
            series[at][1:, 0] = rng.integers(0, prime, size)
        for at in self.clocks:
            series[at][1:2, 0] = 1

        def row(at: int, k: int) -> Ints:
            return (
                series[at][k].astype(np.int64)
                if k < len(series[at])
                else np.zeros(size + 1, np.int64)
            )

        for k in range(size):
            over_k, powers = pow(k or 1, -1, prime), np.arange(k + 1)[:, None]
            for at, rate in rate_of.items() if k else ():
                series[at][k] = row(rate, k - 1) * over_k % prime
            for at in sorted(moving) if k else range(len(series)):
                kind, parts, slope = self.steps[at]
                if kind == "sum":
                    series[at][k] = sum(row(part, k) for part in parts) % prime
                elif kind == "product":
                    series[at][k] = _product(series[parts[0]], series[parts[1]], k, prime)
                elif kind == "function" and k:  # by the chain rule, t w' = slope · t a'
                    speed = series[parts[0]][: k + 1] * powers % prime
                    series[at][k] = _product(speed, series[slope], k, prime) * over_k % prime
                elif kind == "function":
                    series[at][0, 1:] = row(parts[0], 0)[1:] * values[slope] % prime
            yield np.array([row(at, k)[1:] for at in watched]).reshape(len(watched), size)


def _product(a: Ints, b: Ints, k: int, prime: int) -> Ints:
    """Return the coefficient of tᵏ in the product of two series."""
    first, last = max(0, k + 1 - len(b)), min(k, len(a) - 1)
    a, b = a[first : last + 1], b[k - last : k - first + 1][::-1]
    total = combine(a[:, 0], b, 0, prime)
    total[1:] += combine(b[:, 0], a, 1, prime)
    return total % prime


# SymPy expressions as a straight-line program, and its values at random points modulo a prime.

_MOST_DRAWS = 3000  # each square root of a sum exists at half of the points, so this allows eight
_POLE = "The equations divide by an expression that is zero."


class NoValueError(ArithmeticError):
    """The point is a pole, or a root does not exist there. Its argument is the error to show."""


class StraightLineProgram:
    """The `steps` that compute some expressions, whose own steps are the `results`."""

    def __init__(self, expressions: Iterable[Any]) -> None:
        self.steps: list[Step] = []
        self._added = AddedStates()
        self._terms: list[Any] = []  # for each step the symbol or number that it is, if any
        self.step_of, self._combined = cache(self._translate), cache(self._append)
        rational = [self._added.rational(expression) for expression in expressions]
        self.results = [self.step_of(expression) for expression in rational]
        self._exponents = {term: self.step_of(term) for term in self._added.denominators}
        self._check_exponents()

    @property
    def is_rational(self) -> bool:
        """Whether no state had to be added."""
        return not (self._added.exponentials or self._added.logarithms)

    def degree(self) -> int:
        """Bound the results' degree over a common denominator. An added state has degree 1."""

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

    def draw(self, rng: np.random.Generator, prime: int | None = None) -> tuple[list[int], int]:
        """Return the value of each step at a random point, and the prime, by default random."""
        for _ in range(_MOST_DRAWS):
            modulus = prime or random_prime(rng)
            try:
                return self._values(rng, modulus), modulus
            except NoValueError as error:
                failure = error.args[0]
        raise failure

    def _translate(self, term: Any) -> int:
        if term.is_Add:
            return self._combined("sum", tuple(map(self.step_of, term.args)))
        if term.is_Mul:
            return reduce(self._product, map(self.step_of, term.args))
        if term.is_Pow and term.exp == -1:
            at = self._append("function", (self.step_of(term.base),))
            return self._with_slope(
                at, self._product(self._product(at, at), self.step_of(-sympy.S.One))
            )
        if term.is_Pow:
            base = term.base if term.exp > 0 else 1 / term.base
            half = self.step_of(base ** (abs(term.exp) // 2))
            square = self._product(half, half)
            return self._product(square, self.step_of(base)) if term.exp % 2 else square
        if term in self._added.logarithms:
            argument = self._added.logarithms[term]
            at = self._append("function", (self.step_of(argument),), term)
            return self._with_slope(at, self.step_of(1 / argument))
        if term in self._added.exponentials:
            exponent = sympy.Add(*(c * m for m, c in self._added.exponentials[term].items()))
            at = self._append("function", (self.step_of(exponent),), term)
            return self._with_slope(at, at)
        if not term.is_finite and term.is_number:
            raise ModelError(_POLE)
        return self._append("leaf", (), term)

    def _append(self, kind: str, arguments: tuple[int, ...], term: Any = None) -> int:
        self.steps.append(Step(kind, arguments))
        self._terms.append(term)
        return len(self.steps) - 1

    def _product(self, left: int, right: int) -> int:
        return self._combined("product", (left, right))

    def _with_slope(self, at: int, slope: int) -> int:
        self.steps[at] = self.steps[at]._replace(slope=slope)
        return at

    def _values(self, rng: np.random.Generator, prime: int) -> list[int]:
        added, values = self._added, list[int]()
        # A symbol under a root is drawn as a power, so that the root exists.
        orders = {added.logarithms.get(term): order for term, order in added.denominators.items()}

        @cache
        def root(term: Any) -> int:
            """Return exp(term / denominator)."""
            if term not in added.logarithms:
                return int(rng.integers(1, prime))
            radicand = values[self.step_of(added.logarithms[term])]
            order = added.denominators[term]
            if found := radicand if order == 1 else sympy.nthroot_mod(radicand, order, prime):
                return int(found)
            cause = "there are too many roots of sums. Write their exponents as a symbol"
            raise NoValueError(refusal(added.sources[term], cause))

        def inverse(value: int) -> int:
            if not value % prime:
                raise NoValueError(ModelError(_POLE))
            return pow(value, -1, prime)

        for step, term in zip(self.steps, self._terms, strict=True):
            parts = [values[at] for at in step.arguments]
            if step.kind in ("sum", "product"):
                value = sum(parts) if step.kind == "sum" else parts[0] * parts[1]
            elif term is None:
                value = inverse(parts[0])
            elif term.is_Rational:
                value = term.p * inverse(term.q)
            elif term is sympy.I:
                value = int(sympy.sqrt_mod(-1, prime))
            elif term in added.exponentials:
                powers = added.exponentials[term].items()
                value = prod(pow(root(m), int(c * added.denominators[m]), prime) for m, c in powers)
            else:
                value = pow(int(rng.integers(1, prime)), orders.get(term, 1), prime)
            values.append(value % prime)
        return values

    def _check_exponents(self) -> None:
        """Refuse exponents whose terms hide an identity, as x / (x + 1) + 1 / (x + 1) = 1 does."""
        if len(self._exponents) < 2:
            return
        rng = np.random.default_rng(0)
        prime, size = self.draw(rng)[1], len(self._exponents) + 1
        points = np.array([self.draw(rng, prime)[0] for _ in range(size)])
        real, imaginary = Span(size, prime), Span(size, prime)
        for term, at in self._exponents.items():
            if not (imaginary if term.has(sympy.I) else real).add(points[:, at]):
                cause = "its argument depends on others. Write their common terms in the same form"
                raise refusal(self._added.sources[term], cause)
