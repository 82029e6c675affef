"""Tuned controllers and integral action, against loops that are closed independently."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import ctrlstruct as cs
from ctrlstruct.placement.objectives import tuned
from tests.placement import loops


@pytest.fixture
def few_starts(monkeypatch):
    monkeypatch.setattr(tuned, "_STATIC", (tuned.Effort(np.inf, 1, 1),))
    monkeypatch.setattr(tuned, "_DYNAMIC", (tuned.Effort(np.inf, 0, 1),))


def with_roles(A, Bw, Bu, Cz, Cy, D=0, dt=0):
    B, C = np.c_[Bw, Bu], np.vstack([Cz, Cy])
    system = ct.ss(A, B, C, D + np.zeros((len(C), B.shape[1])), dt)
    w, z = np.c_[Bw].shape[1], len(np.atleast_2d(Cz))
    roles = {"disturbances": system.input_labels[:w], "performance": system.output_labels[:z]}
    return cs.as_model(system, **roles)


def random_question(seed):
    """Draw a model and a combination of options, with at most two channels on each side."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return bool(rng.random() < chance)

    dt, order = 0.2 * sometimes(), [None, 0, 0, 1, 2][seed % 5]
    own, new = [(0, 1), (0, 2), (1, 1), (2, 0), (1, 0)][rng.integers(5)]
    is_second_order = not (dt or own) and sometimes()
    A = rng.normal(size=(4, 4))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(-0.1, 1)) * np.eye(4)
    B, C = rng.normal(size=(4, 1 + own)), rng.normal(size=(2 + own, 4))
    D = 0.2 * rng.normal(size=(2 + own, 1 + own)) * sometimes(0.5)
    D[: 2 + own * (order == 0), 0] *= bool(dt)
    E = np.eye(4) + 0.2 * rng.normal(size=(4, 4)) if sometimes() else None

    def model(factor):
        if is_second_order:
            frame = cs.from_second_order(
                np.diag([1, 2]), factor * A[:2] @ A[:2].T, damping=np.eye(2)
            )
            return cs.as_model(frame, disturbances=B[:2], performance=C[:2])
        moved = scipy.linalg.expm(dt * factor * A) if dt else factor * A
        plain = with_roles(
            moved if E is None else E @ moved, B[:, :1], B[:, 1:], C[:2], C[2:], D, dt
        )
        return cs.as_model(plain, E=E)

    is_wide = new == 2 and sometimes()
    columns, rows = rng.normal(size=(2, 2 + (new == 2), 1 + is_wide, 4))
    columns[:, :, :2] *= not is_second_order
    options = {
        "actuators": new - is_wide,
        "sensors": new - is_wide,
        "candidates": {f"a{k}": x.T for k, x in enumerate(columns)},
        "sensor_candidates": {f"s{k}": x for k, x in enumerate(rows)},
        "collocated": sometimes(0.6),
        "controller_order": order,
        "local": order is not None and sometimes(0.5),
        "integral": order is None or sometimes(),
        "R": 0.5,
        "RN": 0.1,
    }
    lag = ct.tf(1, [0.2, 1])
    extras = {"min_phase_margin": 35, "dynamics": lag, "sensor_dynamics": lag}
    extras |= {"rules": [cs.at_most(1, ["a0", "a1"])], "cost": {"a0": 2}} if new else {}
    options |= {name: value for name, value in extras.items() if sometimes(0.25)}
    if options["integral"]:
        options["QI"] = 0.3
    elif not dt and (order or "sensor_dynamics" in options):
        options["derivative"] = sometimes(0.5)
    return {"low": model(0.9), "high": model(1.1)} if sometimes() else model(1), options


def check_question(seed):
    models, options = random_question(seed)
    try:
        loop = cs.best_loop(models, **options)
    except cs.InfeasibleError:
        return False
    order, points = options["controller_order"], list(loop.points.values()) or [loop]
    noise = 0 if order == 0 and not loop.plant.dt else options["RN"]
    costs = []
    for point in points:
        controller = point.controller if order is None else loop.controller
        costs.append(loops.cost(point.plant, controller, R=0.5, RN=noise, QI=0.3))
        margin = loops.phase_margin(point.plant, controller)
        assert margin >= options.get("min_phase_margin", 0)
        least = min(point.disk_margin, point.sensor_disk_margin)
        assert np.degrees(2 * np.arctan(least / 2)) == pytest.approx(margin, rel=0.02)
        if options["integral"]:
            references = point.controller.ninputs - len(loops.closed(point.plant, controller).y)
            assert all(x.startswith("r_") for x in point.closed_loop.input_labels[-references:])
    assert costs == pytest.approx([point.value for point in points], rel=1e-6)
    assert loop.bound <= loop.value == pytest.approx(max(costs), rel=1e-6)
    if order is not None:
        assert not loop.optimal
        assert order == 0 or not loop.controller.D.any()
        assert order == 0 or loop.lqg_value <= loop.value * (1 + 1e-6)
    assert str(pickle.loads(pickle.dumps(loop))) == str(loop)
    return True


def test_random_combinations_have_the_cost_and_the_margins_of_their_loops(few_starts):
    assert sum(map(check_question, range(25))) >= 20
