"""Sparse finite-element and finite-difference plants, with the true cost of a design on them."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

SIDES = 1, 1.3, 0.8
LOADS = np.array([[0.2, 0.3, 0.2], [0.7, 0.5, 0.6], [0.4, 1.0, 0.3]])
GAUGES = np.array([[0.3, 0.6, 0.5], [0.8, 0.2, 0.2], [0.6, 1.1, 0.4], [0.5, 0.35, 0.6]])


class Mesh(NamedTuple):
    """``E x' = A x + Bw w + offer u`` and ``z = Cz x``, with a point for each candidate."""

    A: Any
    E: Any
    Bw: Any
    Cz: Any
    offer: Any
    points: Any

    def solved(self, chosen):
        """Dense A, B and Bw after solving with E."""
        parts = self.A.toarray(), self.offer[:, list(chosen)].toarray(), self.Bw
        return [np.linalg.solve(self.E.toarray(), part) for part in parts]


def _grid(*axes):
    return np.column_stack([x.ravel() for x in np.meshgrid(*axes, indexing="ij")])


def _spots(points, centres, width):
    squares = np.square(points[:, None] - centres[:, : points.shape[1]]).sum(axis=2)
    return np.exp(-squares / width) / (np.pi * width) ** (points.shape[1] / 2)


def heat(*shape, reaction=0.0, wind=0.0, grading=1.0, insulated=False):
    """Multilinear elements in a box. `wind` blows along x, and `grading` bunches the nodes."""
    axes, masses, conductions, slopes = [], [], [], []
    for nodes, side in zip(shape, SIDES, strict=False):
        cells = nodes - 1 if insulated else nodes + 1
        x = side * np.linspace(0, 1, cells + 1) ** grading
        h, free = np.diff(x), slice(None) if insulated else slice(1, -1)
        rise = (sp.eye_array(cells, cells + 1, k=1) - sp.eye_array(cells, cells + 1)).tocsc()[
            :, free
        ]
        mean, lengths = abs(rise) / 2, sp.diags_array(h)
        axes.append(x[free])
        masses.append(mean.T @ lengths @ mean + rise.T @ lengths @ rise / 12)
        conductions.append(rise.T @ sp.diags_array(1 / h) @ rise)
        slopes.append(mean.T @ rise)

    def along(axis, matrix):
        return sp.csr_array(reduce(sp.kron, [*masses[:axis], matrix, *masses[axis + 1 :]]))

    E, points = along(0, masses[0]), _grid(*axes)
    A = reaction * E - sum(along(*pair) for pair in enumerate(conductions))
    Bw, Cz = E @ _spots(points, LOADS, 0.02), (E @ _spots(points, GAUGES, 0.02)).T
    offer = 30 * sp.eye_array(len(points), format="csc")
    return Mesh(A - wind * along(0, slopes[0]), E, Bw, Cz, offer, points)


def plate_matrices(nx, ny):
    """M, damping and K of a hinged plate that is heavier towards one corner, and its nodes."""
    steps = [side / (nodes + 1) for nodes, side in zip((nx, ny), SIDES, strict=False)]
    points = _grid(steps[0] * np.arange(1, nx + 1), steps[1] * np.arange(1, ny + 1))
    rises = [(sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1)) for n in (nx, ny)]
    across, up = (rise.T @ rise / step**2 for rise, step in zip(rises, steps, strict=True))
    curvature, area = sp.kronsum(up, across, format="csr"), np.prod(steps)
    M = sp.diags_array(area * (1 + points[:, 0] * points[:, 1]), format="csr")
    K = area * curvature @ curvature
    return M, 0.2 * M + 2e-5 * K, K, points


def structure(M, D, K, points):
    """The first-order form, with forces as inputs and velocities as outputs."""
    n, area = len(points), np.prod(points[0])
    identity = sp.eye_array(n)
    A = sp.csr_array(sp.block_array([[None, identity], [-K, -D]]))
    forces = sp.eye_array(2 * n, n, k=-n, format="csc")
    Bw, Cz = (forces @ (area * _spots(points, centres, 0.005)) for centres in (LOADS, GAUGES))
    return Mesh(A, sp.csr_array(sp.block_diag([identity, M])), Bw, Cz.T, 10 * forces, points)


def vibration(nx, ny):
    return structure(*plate_matrices(nx, ny))


def regulator(A, B, C, discrete=False):
    """P, K and the weight of K for Q = CᵀC and R = I. P comes from the Hamiltonian matrix."""
    identity = np.eye(B.shape[1])
    if discrete:
        P = scipy.linalg.solve_discrete_are(A, B, C.T @ C, identity)
        return P, np.linalg.solve(weight := identity + B.T @ P @ B, B.T @ P @ A), weight
    hamiltonian, (scale, _) = scipy.linalg.matrix_balance(
        np.block([[A, -B @ B.T], [-C.T @ C, -A.T]]), permute=False, separate=True
    )
    space = scale[:, None] * scipy.linalg.schur(hamiltonian, sort="lhp")[1][:, : len(A)]
    P = np.linalg.solve(space[: len(A)].T, space[len(A) :].T)
    return P, B.T @ P, identity


def mean_squares(A, B, C, discrete=False):
    """The variance of each output under white noise. It is infinite if A is not surely stable."""
    A, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B, C, poles = B / units[:, None], C * units, np.linalg.eigvals(A)
    if (abs(poles) - 1 if discrete else poles.real).max() > -1e-14 * abs(poles).max():
        return np.full(len(C), np.inf)
    if discrete:
        return (C @ scipy.linalg.solve_discrete_lyapunov(A, B @ B.T) * C).sum(axis=1)
    return (C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) * C).sum(axis=1)


def squared_norm(A, B, C, discrete=False):
    return mean_squares(A, B, C, discrete).sum()


def radi_cost(mesh, chosen):
    """The LQR cost for R = I, from one low-rank Riccati solve by pyMOR 2026.1 or later."""
    from pymor.core.logger import log_levels
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.solvers.matrix_equations.equations import RiccatiEquation
    from pymor.solvers.matrix_equations.radi import RADIRiccatiSolver

    A, E = (NumpyMatrixOperator(matrix.tocsc()) for matrix in (mesh.A, mesh.E))
    B, C = (A.source.from_numpy(x) for x in (mesh.offer[:, chosen].toarray(), mesh.Cz.T))
    with log_levels({"pymor": "ERROR"}):
        factor = RiccatiEquation(A, E, B, C, trans=True).solve_lr(RADIRiccatiSolver())
    return np.square(mesh.Bw.T @ factor.to_numpy()).sum()


def cantilever(elements, lumped=False):
    """M and K of a unit Euler-Bernoulli beam: a deflection, and then a slope, at each free node."""
    h = 1 / elements
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    k = scale * [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] / h**3
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    m = h * np.diag([0.5, 0, 0.5, 0]) if lumped else scale * m * h / 420
    ends = (2 * np.arange(elements)[:, None] + np.arange(4)).ravel()
    gather = sp.eye_array(2 * elements + 2, format="csr")[ends][:, 2:]
    return [sp.csr_array(gather.T @ sp.kron(sp.eye_array(elements), x) @ gather) for x in (m, k)]
