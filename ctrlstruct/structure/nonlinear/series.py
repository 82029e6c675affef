"""The power series of the solution of x' = f(x, u), and of its gradient by x(0), modulo a prime.

The coefficient of tᵏ in the gradient of an output is the gradient of its k-th Lie derivative,
over k!. So these rows have the rank of the observability matrix, and take polynomial time
(Sedoglavic, J. Symb. Comput. 33, 2002).
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.modular.elimination import combine
from ctrlstruct.support.arrays import Ints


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
                    series[at, k] = _product(so_far(parts[0], k), so_far(parts[1], k), k, prime)
                elif kind == "function" and k:  # by the chain rule, t w' = slope · t a'
                    speed = so_far(parts[0], k) * np.arange(k + 1)[:, None] % prime
                    series[at, k] = _product(speed, so_far(slope, k), k, prime) * over_k % prime
                elif kind == "function":
                    series[at, 0, 1:] = series[parts[0], 0, 1:] * np.array([values[slope]]) % prime
            yield series[watched, k, 1:].astype(np.int64)


def _product(a: Ints, b: Ints, k: int, prime: int) -> Ints:
    """Return the coefficient of tᵏ in the product of two series. A constant has a single row."""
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
