"""Gramians and Riccati solutions in 90 digits, by other routes than the package's."""

import mpmath as mp
import numpy as np


def _matrix(array):
    return mp.matrix(np.asarray(array, dtype=float).tolist())


@mp.workdps(90)
def gramian_inverse(A, B, horizon=None, discrete=False):
    """Return W⁻¹ in doubles, and the condition number of W."""
    n, A, B = len(A), _matrix(A), _matrix(B)
    G, W = B * B.T, mp.zeros(n)
    if discrete and horizon:
        for _ in range(horizon):
            W = A * W * A.T + G
    elif horizon:  # Van Loan's block exponential
        block = mp.zeros(2 * n)
        block[:n, :n], block[:n, n:], block[n:, n:] = -A, G, A.T
        flow = mp.expm(block * horizon)
        W = flow[n:, n:].T * flow[:n, n:]
    else:  # for a symmetric A, mode by mode
        poles, V = mp.eigsy(A)
        W = V.T * G * V
        for i, j in np.ndindex(n, n):
            W[i, j] /= 1 - poles[i] * poles[j] if discrete else -poles[i] - poles[j]
        W = V * W * V.T
    inverse = W**-1
    return np.array(inverse.tolist(), dtype=float), float(mp.mnorm(W, 1) * mp.mnorm(inverse, 1))


@mp.workdps(90)
def lqr_cost(A, B):
    """Return trace P for Q = I and R = I, from the sign of the Hamiltonian matrix."""
    n = len(A)
    sign = _matrix(np.block([[A, -B @ B.T], [-np.eye(n), -A.T]]))
    for _ in range(11):
        sign = (sign + sign**-1) / 2
    P = -(sign[:n, n:] ** -1) * (sign[:n, :n] + mp.eye(n))
    return float(sum(P[k, k] for k in range(n)))
