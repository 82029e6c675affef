"""The value of every set, from SciPy's solvers."""

from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np
import scipy.linalg


def cost(A, B, Q=None, W=None, discrete=False):
    """trace(P W) with R = I, or inf if the gain does not stabilise."""
    Q, W = (np.eye(len(A)) if given is None else given for given in (Q, W))
    B = np.c_[B, np.zeros(len(A))]
    R = np.eye(B.shape[1])
    try:
        if discrete:
            P = scipy.linalg.solve_discrete_are(A, B, Q, R)
            closed = A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            growth = np.abs(np.linalg.eigvals(closed)).max() - 1
        else:
            P = scipy.linalg.solve_continuous_are(A, B, Q, R)
            growth = np.linalg.eigvals(A - B @ B.T @ P).real.max()
    except ValueError:
        return np.inf
    return np.vdot(P, W) if growth < -1e-7 else np.inf


def values(measure, own, offer, count, failures=0):
    """Map each set of columns of `offer` to the measure of its worst loss."""
    columns, first = np.c_[own, offer], own.shape[1]
    of = cache(lambda left: measure(columns[:, list(left)]))
    choose = combinations_with_replacement if failures else combinations
    kept = max(first + count - failures, 0)
    return {
        chosen: max(map(of, combinations([*range(first), *np.add(chosen, first)], kept)))
        for chosen in choose(range(offer.shape[1]), count)
    }


def gram(B, W):
    product = B @ W @ B.T
    return (product + product.T) / 2


def lqg(system, disturbances, performance, Q, R, QN, RN):
    """The least LQG cost of a StateSpace whose first inputs are w, and first outputs z."""
    A, (Bw, Bu), (Cz, Cy) = (
        system.A,
        np.hsplit(system.B, [disturbances]),
        np.vsplit(system.C, [performance]),
    )
    (Dzw, Dzu), (Dyw, _) = (
        np.hsplit(x, [disturbances]) for x in np.vsplit(system.D, [performance])
    )
    solve = scipy.linalg.solve_discrete_are if system.dt else scipy.linalg.solve_continuous_are
    S, cross = R + gram(Dzu.T, Q), Cz.T @ Q @ Dzu
    P = solve(A, Bu, gram(Cz.T, Q), S, s=cross)
    Y = solve(A.T, Cy.T, gram(Bw, QN), RN + gram(Dyw, QN), s=Bw @ QN @ Dyw.T)
    S, seen = (S + Bu.T @ P @ Bu, Bu.T @ P @ A) if system.dt else (S, Bu.T @ P)
    K = np.linalg.solve(S, seen + cross.T)
    return np.vdot(P, gram(Bw, QN)) + np.vdot(S, gram(K, Y)) + np.vdot(Q, gram(Dzw, QN))
