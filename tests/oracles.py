"""Slow answers straight from the definitions. Nothing here uses ctrlstruct."""

from fractions import Fraction
from itertools import combinations

import flint
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components


def random_cases(seed, number, most_states=7):
    """Small patterns A and B, of every density, with forbidden states."""
    rng = np.random.default_rng(seed)
    for _ in range(number):
        n = int(rng.integers(1, most_states + 1))
        A = rng.random((n, n)) < rng.uniform(0.3, 2.5) / n
        if rng.random() < 0.3:
            A |= A.T
        if rng.random() < 0.4:  # short cycles make source components that are matched within
            for ring in np.split(np.arange(n), np.sort(rng.integers(0, n, 2)))[:2]:
                A[ring] = False
                A[ring, np.roll(ring, 1)] = True
        B = rng.random((n, rng.choice([0, 0, 1, 2]))) < 0.25
        yield A, B, np.flatnonzero(rng.random(n) < rng.choice([0, 0.2, 0.5])).tolist()


def subsets(items):
    return (set_ for size in range(len(items) + 1) for set_ in combinations(items, size))


def valid_sets(A, B, forbidden=()):
    """Every set I of allowed states that meets the two conditions of Lin's theorem."""
    n = len(A)
    drivers = [sum(1 << int(j) for j in np.flatnonzero(row)) for row in np.hstack([A, B])]
    neighbours = [0]
    for state in range(n):
        neighbours += [known | drivers[state] for known in neighbours]
    # Each set of states asks for as many of its members as it lacks in-neighbours, and for
    # one if nothing outside drives it.
    demands = [
        (group, need)
        for group in range(1, 1 << n)
        if (
            need := max(
                group.bit_count() - neighbours[group].bit_count(), neighbours[group] & ~group == 0
            )
        )
        > 0
    ]
    found = []
    for chosen in subsets([state for state in range(n) if state not in forbidden]):
        bits = sum(1 << state for state in chosen)
        if all((group & bits).bit_count() >= need for group, need in demands):
            found.append(chosen)
    return found


def smallest_sets(A, B, forbidden=()):
    valid = valid_sets(A, B, forbidden)
    return [chosen for chosen in valid if len(chosen) == len(valid[0])]


def integer_program(A, B=None, forbidden=(), cost=None):
    """The least cost of a valid set according to HiGHS, or None if there is none."""
    n = A.shape[0]
    A = sp.csr_array(A)
    B = sp.csr_array((n, 0) if B is None else B)
    rows, columns = sp.hstack([A, B]).nonzero()
    m = len(rows)

    def incidence(where, variables, height):
        return sp.csr_array((np.ones(len(where)), (where, variables)), shape=(height, n + m))

    count, component = connected_components(A, connection="strong")
    driver = np.r_[component, np.full(B.shape[1], -1)][columns]
    sources = np.setdiff1d(np.arange(count), component[rows][driver != component[rows]])
    constraints = [
        LinearConstraint(incidence(np.r_[np.arange(n), rows], np.arange(n + m), n), lb=1),
        LinearConstraint(incidence(columns, n + np.arange(m), n + B.shape[1]), ub=1),
        LinearConstraint(incidence(component, np.arange(n), count)[sources], lb=1),
    ]
    upper = np.ones(n + m)
    upper[list(forbidden)] = 0
    result = milp(
        np.r_[np.ones(n) if cost is None else cost, np.zeros(m)],
        constraints=constraints,
        integrality=np.ones(n + m),
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0},
    )
    return result.fun if result.success else None


def rational_rank(A, B):
    """The Kalman rank over the rationals according to FLINT, with floats at their exact value."""
    n, inputs = np.shape(B)
    if n == 0 or inputs == 0:
        return 0

    def exact(matrix):
        entries = [Fraction(x) for x in np.asarray(matrix, dtype=object).ravel()]
        return flint.fmpq_mat(
            *np.shape(matrix), [flint.fmpq(*x.as_integer_ratio()) for x in entries]
        )

    step, block, rows = exact(A), exact(B), []
    for _ in range(n):
        rows += block.transpose().tolist()
        block = step * block
    return flint.fmpq_mat(rows).rank()


def generic_rank(A, B, rng):
    """The Kalman rank with large random integers in place of the nonzeros."""
    return rational_rank(*(rng.integers(1, 2**40, M.shape) * (M != 0) for M in (A, B)))
