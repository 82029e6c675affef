"""Plants as engineers state them, and an independent way to close a loop and judge it."""

from types import SimpleNamespace

import control as ct
import numpy as np
import scipy.linalg

import ctrlstruct as cs
from tests import plants


def building(storeys, stiffness=1.0):
    """A shear frame on shaking ground, in SI units, and the options for dampers in its storeys."""
    drift = np.eye(storeys) - np.eye(storeys, k=-1)
    M = 1.1e6 * np.eye(storeys)
    K = drift.T * np.linspace(1.6e9, 0.6e9, storeys) @ drift
    frame = cs.from_second_order(M, stiffness * K, damping=0.15 * M + 1e-3 * K)
    model = cs.as_model(frame, disturbances=-M.diagonal(), performance=drift)
    gauges = np.hstack([0 * drift, drift])
    options = {"candidates": drift.T, "sensor_candidates": gauges, "collocated": True}
    return model, options | {"local": True, "Q": 2500, "R": 1e-14, "QN": 0.1}


def piezo_beam(elements, stiffnesses):
    """An aluminium cantilever at several stiffnesses, and the options for sensing patches."""
    M, K = plants.beam(elements)
    width, thickness, length = 0.03, 0.002, 0.3
    M = 2700 * width * thickness * length * M
    K = 70e9 * width * thickness**3 / 12 / length**3 * K
    bending = np.diff(np.eye(len(M))[1::2] / length, axis=0, prepend=0)
    tip, points = np.eye(len(M))[-2], {}
    for factor in stiffnesses:
        strip = cs.from_second_order(M, factor * K, damping=M + 1e-6 * K)
        points[factor] = cs.as_model(strip, disturbances=tip, performance=tip)
    gauges = np.hstack([bending, 0 * bending])
    options = {"candidates": 2e-4 * bending.T, "sensor_candidates": gauges, "collocated": True}
    return points, options | {"Q": 1e12, "R": 1e-2, "QN": 1e-8, "RN": 1e-18}


def closed(plant, controller):
    """Close ``u = controller(y + v)`` around a `control.StateSpace`, by the names of the signals.

    The result leads from the other inputs and v to the other outputs, u and the controller's state.
    """
    y = [plant.output_labels.index(x) for x in controller.input_labels if x in plant.output_labels]
    u = [plant.input_labels.index(x) for x in controller.output_labels]
    w, z = np.delete(np.arange(plant.ninputs), u), np.delete(np.arange(plant.noutputs), y)
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    Ak, Bk, Ck, Dk = (
        controller.A,
        controller.B[:, : len(y)],
        controller.C,
        controller.D[:, : len(y)],
    )
    # Each signal is a matrix that multiplies [x, the controller's state, w, v].
    sizes = np.cumsum([len(A), len(Ak), len(w)])
    x, xk, dist, v = np.split(np.eye(sizes[-1] + len(y)), sizes)
    reading = C[y] @ x + D[y][:, w] @ dist + v
    effort = np.linalg.solve(np.eye(len(u)) - Dk @ D[y][:, u], Ck @ xk + Dk @ reading)
    reading = reading + D[y][:, u] @ effort
    rates = np.vstack([A @ x + B[:, w] @ dist + B[:, u] @ effort, Ak @ xk + Bk @ reading])
    outputs = np.vstack([C[z] @ x + D[z][:, w] @ dist + D[z][:, u] @ effort, effort, xk])
    n = sizes[1]
    system = ct.ss(rates[:, :n], rates[:, n:], outputs[:, :n], outputs[:, n:], plant.dt)
    return SimpleNamespace(system=system, w=w, z=z, u=u, y=y)


def cost(plant, controller, *, Q=1, R=1, QN=1, RN=1, QI=1):
    """Return the mean cost of a loop, or inf if it is unstable. The last states are integrals."""
    loop = closed(plant, controller)
    A, B, C, D = ct.ssdata(loop.system)
    poles = np.linalg.eigvals(A)
    if (np.abs(poles) - 1 if plant.dt else poles.real).max() >= 0:
        return np.inf
    integrals = controller.ninputs - len(loop.y)
    noise = np.repeat([QN, RN], [len(loop.w), len(loop.y)])
    sizes = len(loop.z), len(loop.u), controller.nstates - integrals, integrals
    weights = np.repeat([Q, R, 0, QI], sizes)
    A, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B, C, direct = B / units[:, None], C * units, weights @ D**2 @ noise
    if plant.dt:
        X = scipy.linalg.solve_discrete_lyapunov(A, B * noise @ B.T, "bilinear")
        return weights @ (C @ X * C).sum(axis=1) + direct
    X = scipy.linalg.solve_continuous_lyapunov(A, -B * noise @ B.T)
    return np.inf if direct > 1e-20 else weights @ (C @ X * C).sum(axis=1)


def phase_margin(plant, controller):
    """Return the lesser phase margin of the two sides, for up to two loops on each, by a sweep."""
    loop = closed(plant, controller)
    if plant.dt:
        points = np.exp(1j * np.geomspace(1e-5, np.pi, 3000))
    else:
        sizes = np.abs(loop.system.poles())
        points = 1j * np.geomspace(sizes.min() / 1e3, sizes.max() * 1e3, 4000)

    def respond(system):
        shifted = points[:, None, None] * np.eye(system.nstates) - system.A
        return system.C @ np.linalg.solve(shifted, system.B[None] + 0j) + system.D

    G, K = respond(plant)[:, loop.y][:, :, loop.u], respond(controller)[:, :, : len(loop.y)]
    peak = 0.5
    for L in K @ G, G @ K:
        identity = np.eye(L.shape[1])
        M = np.linalg.inv(identity - L) - identity / 2
        if len(identity) == 2:  # the best scaling makes the two couplings equally large
            mean = np.sqrt(np.abs(M[:, 0, 1] * M[:, 1, 0]))
            M[:, 0, 1] = mean * np.exp(1j * np.angle(M[:, 0, 1]))
            M[:, 1, 0] = mean * np.exp(1j * np.angle(M[:, 1, 0]))
        peak = max(peak, np.linalg.norm(M, 2, axis=(1, 2)).max())
    return np.degrees(2 * np.arctan(1 / peak / 2))


def compleib(path):
    """Return each plant of the file as a model with its roles, and its least known cost."""
    file, found = np.load(path), {}
    for name in (key.removesuffix("_A") for key in file if key.endswith("_A")):
        A, Bw, Bu, Cz, Cy, Dzu = (file[f"{name}_{x}"] for x in ("A", "Bw", "Bu", "Cz", "Cy", "Dzu"))
        D = np.pad(Dzu, ((0, len(Cy)), (Bw.shape[1], 0)))
        system = ct.ss(A, np.hstack([Bw, Bu]), np.vstack([Cz, Cy]), D)
        w, z = system.input_labels[: Bw.shape[1]], system.output_labels[: len(Cz)]
        model = cs.as_model(system, disturbances=w, performance=z)
        found[name] = model, float(file[f"{name}_value"])
    return found
