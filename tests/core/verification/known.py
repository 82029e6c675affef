"""Physical plants whose verdicts are known, as an engineer would sample, scale and store them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.linalg

import ctrlstruct as cs
from tests import oracles
from tests.plants import first_order

OUTCOMES = "right", "open", "lost in sampling", "false yes", "false no"


class Case(NamedTuple):
    family: str
    form: str
    model: cs.Model
    controllable: bool
    stabilizable: bool


def spread(rng, low, high, size=None):
    return 10.0 ** rng.uniform(low, high, size)


def laplacian(weights):
    """Of a path."""
    stretch = np.diff(np.eye(len(weights) + 1), axis=0)
    return stretch.T @ np.diag(weights) @ stretch


def mechanical(masses, damping, stiffness, force):
    A = first_order(np.diag(masses), damping, stiffness)
    return A, np.r_[0 * masses, force / masses]


def rooms(rng):
    n = rng.integers(2, 6)
    capacities = spread(rng, 4, 6, n)
    return -laplacian(spread(rng, 1, 2.5, n - 1)) / capacities[:, None], np.eye(n)[0] / capacities


def masses(rng):
    n = rng.integers(2, 4)
    K = laplacian(spread(rng, 2, 3.5, n - 1))
    K[0, 0] += rng.choice([0, 100])
    return mechanical(spread(rng, -0.5, 0.7, n), spread(rng, -4, -2) * K, K, np.eye(n)[0])


def motor(rng):
    R, L, k, J, b = spread(rng, [-0.5, -4, -2, -5, -5], [1, -2, -0.5, -2, -3])
    return np.array([[0, 1, 0], [0, -b / J, k / J], [0, -k / L, -R / L]]), np.r_[0, 0, 1 / L]


def poles_on_a_cart(rng, lengths):
    n, ratio = len(lengths), spread(rng, -1.5, 0)
    K = np.zeros((n + 1, n + 1))
    K[0, 1:], K[1:, 1:] = 9.81 * ratio, -9.81 * (np.eye(n) + ratio) / lengths[:, None]
    return mechanical(np.ones(n + 1), 0 * K, K, np.r_[1, -1 / lengths])


def cart(rng):
    return poles_on_a_cart(rng, spread(rng, -0.5, 0) * np.array([1, 2.3])[: rng.integers(1, 3)])


def cascade(rng):
    rates = spread(rng, -2, 0, rng.integers(2, 6))
    return np.diag(rates[:-1], -1) - np.diag(rates), np.eye(len(rates))[0]


def integrators(rng):
    n = rng.integers(2, 5)
    A = np.diag(spread(rng, -1, 1, n - 1), 1)
    A[-1, -1] = -spread(rng, 0, 1.5)
    return A, np.eye(n)[-1]


def parallel_lags(rng):
    rates = spread(rng, -1, 1) * np.cumprod(spread(rng, 0.2, 0.8, rng.integers(2, 5)))
    return -np.diag(rates), rates


def coupled(rng, upstream):
    """A stiff stage, and a slow part that pulls at it. The input is on the stage."""
    k, damping = spread(rng, 2, 5), spread(rng, -1.5, 1)
    A = scipy.linalg.block_diag([[0, 1], [-k, -damping * k**0.5]], upstream)
    A[1, 2] = k
    return A, np.eye(len(A))[1] * spread(rng, 0, 2)


def oscillator(rng, damping=0):
    rate = spread(rng, -0.3, 0.7)
    return np.array([[0, 1], [-(rate**2), -damping * rate]])


def driven_upstream(rng):
    return coupled(rng, oscillator(rng, 0.1))[0], np.eye(4)[3]


def exchange(rng):
    """A pump moves fluid from one tank to another."""
    n = rng.integers(2, 5)
    areas = spread(rng, -0.5, 1, n)
    pump = np.eye(n)[0] - np.eye(n)[-1]
    return -laplacian(spread(rng, -1, 0.5, n - 1)) / areas[:, None], pump / areas


def momentum(rng):
    n = rng.integers(2, 4)
    K, push = laplacian(spread(rng, 1, 5, n - 1)), np.eye(n)[0] - np.eye(n)[1]
    return mechanical(spread(rng, -1, 1, n), spread(rng, -4, -1.5) * K, K, push)


def rod(rng):
    half = spread(rng, -1, 0.5, rng.integers(1, 4))
    n = 2 * len(half) + 1
    return -laplacian(np.r_[half, half[::-1]]) - 0.1 * np.eye(n), np.eye(n)[n // 2]


def twin_rotors(rng):
    K = laplacian(np.full(2, spread(rng, 1, 4))) + np.diag([0, 10, 0])
    return mechanical(spread(rng, -1, 1, 2)[[0, 1, 0]], 0 * K, K, np.eye(3)[1])


def turned(rng):
    """An unstable mode out of reach, in coordinates that mix every state."""
    Q = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    return Q @ np.diag(spread(rng, -0.5, 0.5, 4) * [-1, -1, -1, 0.3]) @ Q.T, Q @ [1, 1, 1, 0]


SOUND = [rooms, masses, motor, cart, cascade, integrators, parallel_lags, driven_upstream]
FAMILIES = {make.__name__: (make, True, True) for make in SOUND} | {
    "unreached oscillator": (lambda rng: coupled(rng, oscillator(rng)), False, False),
    "unreached drift": (lambda rng: coupled(rng, [[0]]), False, False),
    "unreached and damped": (lambda rng: coupled(rng, oscillator(rng, 1)), False, True),
    "exchange": (exchange, False, False),
    "momentum": (momentum, False, False),
    "rod": (rod, False, True),
    "twin rotors": (twin_rotors, False, False),
    "twin poles": (
        lambda rng: poles_on_a_cart(rng, np.full(2, spread(rng, -0.5, 0))),
        False,
        False,
    ),
    "turned": (turned, False, False),
}


def ladder(rng):
    """Inductors and capacitors by turns, fed at one end and loaded at the other."""
    n = rng.integers(2, 6)
    stores = np.where(np.arange(n) % 2, spread(rng, -7, -5, n), spread(rng, -4, -2, n))
    A = np.eye(n, k=-1) - np.eye(n, k=1)
    A[-1, -1] = -(50.0 if n % 2 else 0.02)
    return A / stores[:, None], np.eye(n)[0] / stores


def drone(rng):
    """Position, speed, tilt, its rate, and a lagging rotor."""
    A = np.diag([1, 9.81, 1, spread(rng, 1, 2.5)], 1) - np.diag([0, 0.3, 0, 0, spread(rng, 1, 2)])
    return A, np.eye(5)[4] * 40


def orbit(rng, thrust):
    """Hill's equations in the plane. Radial thrust keeps the angular momentum."""
    w = spread(rng, -4, -2.9)
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [3 * w * w, 0, 0, 2 * w], [0, 0, -2 * w, 0]]
    return np.array(A), np.eye(4)[thrust] / spread(rng, 1, 3)


def wheel(rng):
    """A body's angle and rate, and the speed of the wheel that turns it."""
    body, disc, drag = spread(rng, [0, -3, -4], [2, -1, -2])
    torque = np.array([0, -1 / body, 1 / disc])
    return np.eye(3, k=1) * [0, 1, 0] + np.outer(torque, [0, drag, -drag]), torque


def bridge(rng):
    """Two branches of one time constant, made of different parts."""
    R, C, ratio = spread(rng, [1, -7, -1], [4, -5, 1])
    rates = 1 / np.array([R * C, (R * ratio) * (C / ratio)])
    return -np.diag(rates), rates


def wind(rng):
    """A motor, loaded by a gust that dies away."""
    A, b = motor(rng)
    A = scipy.linalg.block_diag(A, -spread(rng, -1, 1))
    A[1, 3] = spread(rng, 2, 4)
    return A, np.r_[b, 0]


# The thresholds were set on FAMILIES. These came later, and show whether they carry over.
OTHERS = {
    "ladder": (ladder, True, True),
    "drone": (drone, True, True),
    "orbit, along track": (lambda rng: orbit(rng, 3), True, True),
    "orbit, radial": (lambda rng: orbit(rng, 2), False, False),
    "wheel": (wheel, False, False),
    "bridge": (bridge, False, True),
    "wind": (wind, False, True),
}


def sampled(A, b, dt):
    n = len(A)
    block = scipy.linalg.expm(np.pad(np.c_[A, b] * float(dt), [(0, 1), (0, 0)]))
    return block[:n, :n], block[:n, n]


def cases(seed, rounds, families=FAMILIES, decades=(-3, 1)):
    """Yield each family `rounds` times. The step times the fastest rate spans `decades`."""
    rng = np.random.default_rng(seed)
    for _ in range(rounds):
        for family, (make, controllable, stabilizable) in families.items():
            A, b = make(rng)
            modes, dt = np.linalg.eigvals(A), 0
            if rng.random() < 0.75:
                dt = spread(rng, *decades) / abs(modes).max()
                dt = min(dt, 3 / max(modes.real.max(), 1e-300))  # or no controller could keep up
            scaling = rng.choice(["natural units", "scaled first", "scaled last"])
            units = spread(rng, -6, 6, len(A))
            if scaling == "scaled first":
                A, b = A * units[:, None] / units, b * units
            kind = rng.choice(["float64", "float32"])
            if dt and kind == "float32" and scaling == "natural units" and rng.random() < 0.5:
                A, b, scaling = A.astype(kind), b.astype(kind), "computed in singles"
            if dt:
                A, b = sampled(A, b, dt)
            if scaling == "scaled last":
                A, b = A * units[:, None] / units, b * units
            model = cs.as_model(A.astype(kind), b.astype(kind), dt=dt)
            form = f"{'sampled' if dt else 'continuous'}, {scaling}, {kind}"
            yield Case(family, form, model, controllable, stabilizable)


def outcome(case):
    """Return one of `OUTCOMES`, for the worse of the two verdicts."""
    report, (A, B) = cs.verify(case.model, trials=1, rng=0), (case.model.A, case.model.B)
    found = {(report.controllable, case.controllable), (report.stabilizable, case.stabilizable)}
    if (True, False) in found:
        return "false yes"
    if (False, True) in found:
        # Modes that underflow in one step leave matrices for which "no" is exactly true.
        is_lost = oracles.rational_rank(A.astype(float), B.astype(float)) < len(A)
        return "lost in sampling" if is_lost and report.stabilizable is not False else "false no"
    return "open" if any(verdict is None for verdict, _ in found) else "right"


def tally(some_cases):
    """Count the outcomes, by whether the plant is sound."""
    return Counter((case.controllable, outcome(case)) for case in some_cases)
