"""The roots that the determinants of several pencils share, modulo a prime.

For a random σ, each finite root λ of ``det(sE - A)`` is an eigenvalue ``1 / (σ - λ)`` of
``E (σE - A)⁻¹``, whose other eigenvalues are zero. Coefficients come with the highest first.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from ctrlstruct.algorithms.modular.elimination import combine
from ctrlstruct.algorithms.modular.pencil import Elimination, factor, ordering
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.progress import silently


def shared_roots(
    E: Sparse, constants: Iterable[Sparse], prime: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Count the roots that ``det(sE - A)`` has for each A of `constants`, and those at zero."""
    shift, used, polynomials = int(rng.integers(1, prime)), np.unique(E.nonzero()[0]), []
    for A in constants:
        shifted = E * shift - A
        shifted.data %= prime
        plan = ordering(shifted != 0, E != 0, E.shape[0] ** 2)
        regular = factor(shifted, E, prime, plan, E.shape[0] ** 2, silently)
        inverted = regular.E.divide(regular.A[used], silently)[:, used]
        polynomials.append(np.trim_zeros(_characteristic(inverted, prime, rng), "b"))
    common = reduce(lambda a, b: _gcd(a, b, prime), polynomials)
    at_zero, zeros = np.array([shift, prime - 1]), 0
    rest, remainder = _divide(common, at_zero, prime)
    while not len(remainder):
        rest, remainder = _divide(rest, at_zero, prime)
        zeros += 1
    return len(common) - 1, zeros


def _characteristic(matrix: Sparse, prime: int, rng: np.random.Generator) -> Ints:
    """Return the characteristic polynomial by Krylov's method: each chain gives a factor."""
    n, rows = matrix.shape[0], matrix.astype(np.int32).toarray()
    basis, product = Elimination(n, prime), np.ones(1, dtype=object)
    while len(product) <= n:
        vector: Ints = rng.integers(0, prime, n)
        while (weights := basis.add(vector, 0)) is None:
            vector = combine(vector, rows, 0, prime)
        chain = np.r_[1, -weights[len(product) - 1 :][::-1]]
        product = np.convolve(product, chain.astype(object)) % prime
    return product.astype(np.int64)


def _divide(dividend: Ints, divisor: Ints, prime: int) -> tuple[Ints, Ints]:
    """Return the quotient and the remainder, which is empty if it is zero."""
    work, inverse = dividend.copy(), pow(int(divisor[0]), -1, prime)
    steps = max(len(dividend) - len(divisor) + 1, 0)
    for at in range(steps):
        work[at] = work[at] * inverse % prime
        following = slice(at + 1, at + len(divisor))
        work[following] = (work[following] - work[at] * divisor[1:]) % prime
    return work[:steps], np.trim_zeros(work[steps:], "f")


def _gcd(a: Ints, b: Ints, prime: int) -> Ints:
    while len(b):
        a, b = b, _divide(a, b, prime)[1]
    return a
