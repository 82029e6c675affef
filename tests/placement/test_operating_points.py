"""Operating points that list their names in another order, or have another sampling time."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs

A = np.array([[-1.0, 1, 0], [0, -2, 1], [1, 0, -3]])
B = np.array([[1.0, 0, 0.3], [0.5, 1, 0], [0, 0.2, 1]])
LAG = ct.tf(1, [0.5, 1])


def system(A, order=(0, 1, 2), signals=(0, 1, 2)):
    x, s = list(order), list(signals)
    names = {"states": np.array([*"abc"])[x], "inputs": np.array([*"vwu"])[s]}
    names = {key: value.tolist() for key, value in names.items()}
    outputs = np.array([*"pqy"])[s].tolist()
    D = np.diag([0, 0, 0.4])[s][:, s]
    model = ct.ss(A[x][:, x], B[x][:, s], B[s][:, x], D, outputs=outputs, **names)
    roles = {"disturbances": [*"vw"], "performance": [*"pq"]}
    return cs.as_model(model, **{k: v if x == [0, 1, 2] else v[::-1] for k, v in roles.items()})


@pytest.mark.parametrize(
    "call",
    [
        lambda points: cs.best_inputs(points, count=1, Q=[1, 5], QN=[3, 1]),
        lambda points: cs.best_sensors(points, count=1, candidates=B),
        lambda points: cs.best_loop(points, actuators=1, sensors=1, Q=[1, 5]),
    ],
)
def test_names_are_matched_in_any_order(call):
    same = call({"fast": system(A), "slow": system(A.T / 3)})
    mixed = call({"fast": system(A), "slow": system(A.T / 3, (2, 0, 1), (1, 2, 0))})
    assert [x.value for x in mixed.points.values()] == [x.value for x in same.points.values()]
    assert "in the order of 'fast', not in that of slow" in " ".join(str(mixed).split())
    assert "in the order of" not in str(same)


def test_coordinates_of_a_structure_are_matched_in_any_order():
    M, K = np.diag([1.0, 2]), sp.csr_array([[3.0, -1], [-1, 1]])

    def frame(stiffness, order):
        k, names = stiffness * K[order][:, order], [["a", "b"][x] for x in order]
        return cs.from_second_order(M[order][:, order], k, damping=0.1 * k, coordinates=names)

    same, mixed = (
        cs.best_inputs({1: frame(1, [0, 1]), 2: frame(0.5, x)}, [0, 3], count=1)
        for x in ([0, 1], [1, 0])
    )
    assert (mixed.chosen, mixed.value) == (same.chosen, pytest.approx(same.value))


def sampled():
    return {dt: ct.ss(A, B[:, :1], B[:1], 0).sample(dt) for dt in (0.1, 0.7)}


def test_each_point_has_the_dynamics_at_its_own_sampling_time():
    points = sampled()
    design = cs.best_inputs(points, count=1, dynamics=LAG)
    for dt, model in points.items():
        alone = cs.best_inputs(model, count=1, dynamics=LAG, rules=cs.at_least(1, design.chosen))
        assert design.points[dt].value == pytest.approx(alone.value)
        assert cs.augment(model, design).A[-1, -1] == pytest.approx(np.exp(-2 * dt))


def test_a_controller_with_states_runs_at_one_sampling_time():
    loop = cs.best_loop(sampled(), actuators=0, sensors=0)
    assert loop.stable_at == (loop.controller.dt,)
    assert "unstable" not in str(loop)
    assert [x.controller.dt for x in loop.points.values()] == [0.1, 0.7]
    gain = cs.best_loop(sampled(), actuators=0, sensors=0, controller_order=0)
    assert gain.stable_at == (0.1, 0.7)
    for options in {"controller_order": 1}, {"controller_order": 0, "integral": True}:
        with pytest.raises(cs.ModelError, match="one sampling time"):
            cs.best_loop(sampled(), actuators=0, sensors=0, **options)
