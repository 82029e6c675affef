"""Fixed modes from their definition, in exact arithmetic."""

from functools import reduce

import flint
import numpy as np

from tests.oracles import random_pencils


def determinant(E, A):
    """det(sE - A), by interpolation."""
    points = range(len(A) + 1)
    values = [[flint.fmpz_mat((s * E - A).tolist()).det()] for s in points]
    powers = flint.fmpq_mat([[s**k for k in points] for s in points])
    return flint.fmpq_poly(powers.solve(flint.fmpq_mat(values)).entries())


def fixed_polynomial(system, K, rng):
    """The greatest common divisor of closed loops' characteristic polynomials, for integers."""
    E, A, B, C, D = system
    (m, p), n = K.shape, len(A)
    found = []
    for _ in range(2):
        gain = K * rng.integers(1, 10**9, K.shape)
        loop = [
            [A, np.zeros((n, p), int), B],
            [C, -np.eye(p, dtype=int), D],
            [np.zeros((m, n), int), gain, -np.eye(m, dtype=int)],
        ]
        found.append(determinant(np.pad(E, (0, m + p)), np.block(loop)))
    return reduce(flint.fmpq_poly.gcd, found)


def roots(polynomial):
    return [complex(root.mid()) for root, times in polynomial.complex_roots() for _ in range(times)]


def filled(patterns, rng, most=10**9):
    return [x * rng.integers(1, most + 1, x.shape) for x in patterns]


def random_plants(seed, number, most_signals=3):
    """Patterns E, A, B, C and D of regular pencils. Half of them have the identity for E."""
    rng = np.random.default_rng(seed)
    for E, A, _ in random_pencils(seed, number, most_states=6):
        n, (m, p) = len(A), rng.integers(1, most_signals + 1, 2)
        if rng.random() < 0.5:
            E, A = np.eye(n, dtype=bool), rng.random((n, n)) < rng.uniform(0.1, 0.5)
        B, C = rng.random((n, m)) < 0.35, rng.random((p, n)) < 0.35
        if determinant(*filled([E, A], rng)) != 0:
            yield E, A, B, C, rng.random((p, m)) < rng.choice([0, 0.3])
