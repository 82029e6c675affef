"""Random meshes in random units, whose reduced designs are judged by dense algebra.

Run a long sweep with ``python -m tests.placement.reduction.sweep FIRST_SEED LAST_SEED STATES``.
"""

import sys
import time
from collections import Counter
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag

import ctrlstruct as cs
from ctrlstruct.algorithms.linalg.margins import disk_margins
from ctrlstruct.algorithms.linalg.systems import System
from ctrlstruct.placement import specification
from tests import meshes

KINDS = "heat", "convection", "two fields", "sampled", "unstable", "repeated", "structure"
CALLS = "inputs", "sensors", "loop"
SLOW = 20  # seconds of CPU


class Case(NamedTuple):
    """A plant in natural units. The call gets the states ``x * units``."""

    A: Any
    E: Any
    Bw: Any
    Cz: Any
    B: Any  # the candidates
    C: Any
    dt: float
    units: Any
    count: int
    R: float
    RN: float
    derivative: bool = False


def _body(rng, n, **options):
    shape = [(n,), (round(n**0.5), round(n**0.5) + 1)][rng.integers(2)]
    return meshes.heat(*shape, grading=rng.choice([1, 1.3]), **options)


def _dynamics(kind, rng, n):
    """Return A, E, the place of each state in the unit box, its part, and the time step."""
    if kind == "two fields":
        fluid = meshes.heat(n // 2, wind=rng.uniform(0, 20))
        wall, back = meshes.heat(n // 2), rng.integers(2)
        exchange = rng.uniform(2, 40) * wall.E
        blocks = [[fluid.A - exchange, back * exchange], [exchange, 0.2 * wall.A - exchange]]
        points = np.r_[wall.points, wall.points]
        parts = np.arange(len(points)) // (n // 2)
        return sp.block_array(blocks), sp.block_diag([wall.E] * 2), points, parts, 0
    if kind == "repeated":
        copies, insulated = rng.integers(2, 7), rng.random() < 0.5
        wind = rng.choice([0, 0, 2])
        one = meshes.heat(
            n // copies, insulated=insulated, reaction=0 if insulated else 14, wind=wind
        )
        A, E = (sp.kron(sp.eye_array(copies), x) for x in (one.A, one.E))
        return A, E, np.tile(one.points, (copies, 1)), np.arange(A.shape[0]) // len(one.points), 0
    options = {
        "heat": {"insulated": rng.random() < 0.3},
        "convection": {"wind": 10 ** rng.uniform(0, 1.7)},
        "unstable": {"reaction": rng.uniform(20, 45), "wind": rng.choice([0, 3])},
        "sampled": {"wind": rng.choice([0, 0, 5])},
    }
    mesh = _body(rng, n, **options[kind])
    A, E, parts = mesh.A, mesh.E, np.zeros(len(mesh.points), int)
    if kind != "sampled":
        return A, E, mesh.points, parts, 0
    if rng.random() < 0.5:  # Crank-Nicolson or implicit Euler
        step, share = 10 ** rng.uniform(-4, -2.5), rng.choice([0.5, 1])
        return E + (1 - share) * step * A, E - share * step * A, mesh.points, parts, step
    E = sp.diags_array(E.sum(axis=1))  # explicit Euler near its limit, and perhaps just past it
    rates = np.sort(-np.linalg.eigvals((A / E.diagonal()[:, None]).toarray()).real)
    step = 2 / rng.choice([1.2 * rates[-1], 1.001 * rates[-1], rates[-2:].mean()])
    return E + step * A, E, mesh.points, parts, step


def _structure(rng, n):
    """A string or a plate with Rayleigh damping, and perhaps a dashpot."""
    if rng.random() < 0.5:
        rod = meshes.heat(n // 2, insulated=rng.random() < 0.3)
        M, K, points = rod.E, -rod.A, rod.points
        D = rng.uniform(0.1, 1) * M + 10 ** rng.uniform(-4, -2) * K
    else:
        side = round((n / 2) ** 0.5)
        M, _, K, points = meshes.plate_matrices(side, side + 1)
        D = rng.uniform(0.1, 1) * M + 10 ** rng.uniform(-4.5, -3) * K
    dashpot = np.eye(1, len(points), rng.integers(len(points)))[0] * rng.choice([0, 0.3])
    mesh = meshes.structure(M, D + sp.diags_array(dashpot), K, points)
    return mesh.A, mesh.E, np.r_[points, points], np.arange(2 * len(points)) // len(points), 0


def random_case(kind, seed, n):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    is_structure = kind == "structure"
    A, E, points, parts, dt = _structure(rng, n) if is_structure else _dynamics(kind, rng, n)
    A, E = sp.csr_array(A), sp.csr_array(E)

    def patches(where, width):
        """Columns of unit sum, each around a random place of one part."""
        centres = rng.uniform(0.1, 0.9, (len(where), 1, points.shape[1]))
        distances = np.square(points - centres).sum(axis=2) + 1e3 * (parts != np.c_[where])
        weights = np.exp(-(distances - distances.min(axis=1, keepdims=True)) / width**2).T
        return weights / weights.sum(axis=0)

    last, width = parts.max(), rng.choice([1e-6, 0.05])
    count = int(last + 1 if kind == "repeated" else 2)
    driven = np.arange(count + 1) % count if kind == "repeated" else np.full(4, int(is_structure))
    seen = np.full(4, rng.integers(last + 1)) if kind != "repeated" else driven
    Bw = patches(driven[:-1] if kind == "repeated" else driven[:2], 0.15) * (dt or 1) ** 0.5
    Cz = patches(seen[:-1] if kind == "repeated" else [last * (not is_structure)] * 2, 0.15).T
    B, C = patches(driven, width) * (dt or 1), patches(seen, width).T
    units = np.ones(len(parts))
    if not is_structure:  # of each part, or of each state
        exponents = rng.uniform(-5, 5, last + 1)[parts], rng.uniform(-2, 2, len(parts))
        units = 10 ** exponents[int(rng.random() < 0.3)]
    R, RN = 10 ** rng.uniform(-4, -1, 2) * (1e-2 if is_structure else 1)
    derivative = bool(is_structure and rng.random() < 0.3)
    return Case(A, E, Bw, Cz, B, C, dt, units, count, R, RN, derivative)


def design_for(case, call, **options):
    into, back = sp.diags_array(case.units), sp.diags_array(1 / case.units)
    signals = {"disturbances": into @ case.Bw, "performance": case.Cz @ back}
    model = cs.as_model(into @ case.A @ back, E=into @ case.E @ back, dt=case.dt, **signals)
    B, C, k = into @ case.B, case.C @ back, case.count
    if call == "inputs":
        return cs.best_inputs(model, count=k, candidates=B, R=case.R, **options)
    options |= {"RN": case.RN, "derivative": case.derivative}
    if call == "sensors":
        return cs.best_sensors(model, count=k, candidates=C, **options)
    offers = {"candidates": B, "sensor_candidates": C}
    return cs.best_loop(model, actuators=k, sensors=k, R=case.R, **offers, **options)


def faults(case, call, found):
    """Close the loop around the full model, and list the claims that do not hold."""
    A, B, Bw = (np.linalg.solve(case.E.toarray(), x) for x in (case.A.toarray(), case.B, case.Bw))
    C, Cz, discrete, wrong = case.C, case.Cz, bool(case.dt), []
    Du, Dw = C @ B * case.derivative, C @ Bw * case.derivative
    C = C @ A if case.derivative else C
    if call == "inputs":
        K = found.gain * case.units
        closed = A - B[:, found.indices] @ K, Bw, np.r_[Cz, case.R**0.5 * K]
    elif call == "sensors":
        L, rows = found.gain / case.units[:, None], found.indices
        closed = A - L @ C[rows], np.c_[Bw - L @ Dw[rows], case.RN**0.5 * L], Cz
    else:
        columns, rows = found.actuators.indices, found.sensors.indices
        plant = ct.ss(A, np.c_[Bw, B[:, columns]], np.r_[Cz, C[rows]], 0, case.dt)
        plant.D[len(Cz) :] = np.c_[Dw[rows], Du[rows][:, columns]]
        (A1, B1, C1, D1), (Ak, Bk, Ck, Dk) = ct.ssdata(plant), ct.ssdata(found.controller)
        assert not Dk.any()
        w, z, Bk = Bw.shape[1], len(Cz), Bk[:, : len(rows)]
        closed = (
            np.block([[A1, B1[:, w:] @ Ck], [Bk @ C1[z:], Ak + Bk @ D1[z:, w:] @ Ck]]),
            np.block(
                [[B1[:, :w], np.zeros((len(A1), len(rows)))], [Bk @ D1[z:, :w], case.RN**0.5 * Bk]]
            ),
            block_diag(C1[:z], case.R**0.5 * Ck),
        )
        loop = System(A1, B1[:, w:], C1[z:], D1[z:, w:]), System(Ak, Bk, Ck, Dk[:, : len(rows)])
        claimed = found.disk_margin, found.sensor_disk_margin
        for ours, true in zip(claimed, disk_margins(*loop, discrete=discrete), strict=True):
            if ours > 1.02 * true or ours < 0.85 * true:
                wrong.append(f"margin {ours:.4g}, not {true:.4g}")
    squares = meshes.mean_squares(*closed, discrete)
    if not abs(found.value / squares.sum() - 1) <= found.error + 1e-6:
        wrong.append(f"value {found.value:.7g} ± {found.error:.1g}, not {squares.sum():.7g}")
    rms = list(found.rms.values())[: len(Cz)]
    if not np.allclose(rms, squares[: len(Cz)] ** 0.5, rtol=1e-2, atol=0):
        wrong.append(f"rms {rms}, not {squares[: len(Cz)] ** 0.5}")
    free = meshes.mean_squares(A, Bw, Cz, discrete).sum()
    if not np.isclose(found.open_loop_value, free, rtol=1e-2, atol=0):
        wrong.append(f"open loop {found.open_loop_value:.7g}, not {free:.7g}")
    return wrong


def reduce_above(monkeypatch, states):
    monkeypatch.setattr(specification, "MAX_RICCATI_STATES", states)


def main(first, last, n, kinds=KINDS):
    counts = Counter()
    reduce_above(pytest.MonkeyPatch(), min(n // 2, 2000))
    for seed in range(first, last):
        for kind in kinds:
            case, call = random_case(kind, seed, n), CALLS[seed % len(CALLS)]
            start, notes = time.process_time(), []
            try:
                found = design_for(case, call)
                seconds, notes = time.process_time() - start, faults(case, call, found)
                verdict = "wrong" if notes else "right"
                if "not known" in str(found):
                    verdict = "not known"
            except (cs.ModelError, cs.InfeasibleError) as error:
                seconds, verdict, notes = time.process_time() - start, "refused", [str(error)]
            counts.update([verdict, *["slow"] * (seconds > SLOW)])
            if verdict != "right" or seconds > SLOW / 4:
                print(seed, kind, call, f"{seconds:.1f} s", verdict, *notes, flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:4]), sys.argv[4:] or KINDS)
