"""Sensors of a derivative, where E is singular or a candidate has a direct term."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs

K = np.array([[3.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
A = np.array([[-1.0, 1, 0.5], [0.2, -2, 1], [1, 0.3, -3]])
ROLES = {"disturbances": [1, 0, 0], "performance": [0, 1, 0]}
MASSLESS = cs.from_second_order(np.diag([1, 2, 0]), K, damping=np.diag([0.1, 0.2, 0]))
FLOATING = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 2]])  # a capacitor between two nodes


def response(model, s):
    A, B, C, D, E = (sp.csr_array(getattr(model, name)).toarray() for name in "ABCDE")
    return C @ np.linalg.solve(s * E - A, B) + D


@pytest.mark.parametrize(
    ("model", "force", "row"),
    [
        (cs.as_model(A, E=np.diag([1, 2, 0]), **ROLES), [0, 1, 0], [1, 1, 0]),
        (cs.as_model(A, E=np.diag([1, 2, 0]), **ROLES), [0, 1, 0], [0, 0, 1]),
        (cs.as_model(sp.csr_array(A), E=np.diag([1, 2, 0])), [0, 1, 0], [1, 0, 1]),
        (cs.as_model(A, E=FLOATING, disturbances=[0, 0, 1]), [1, 0, 0], [1, -1, 0]),
        (cs.as_model(A, E=FLOATING, disturbances=[0, 0, 1]), [1, -1, 0], [1, 0, 0]),
        (cs.as_model(MASSLESS, **ROLES), np.eye(6)[4], np.eye(6)[3]),
        (cs.as_model(MASSLESS, **ROLES), np.eye(6)[4], np.eye(6)[2]),
    ],
)
def test_augment_differentiates_where_E_is_singular(model, force, row):
    offer = {"candidates": {"f": force}, "sensor_candidates": {"a": row}}
    loop = cs.best_loop(model, actuators=1, sensors=1, derivative=True, **offer)
    found = cs.augment(model, loop)
    s = 0.3 + 0.9j
    states = response(cs.as_model(found.A, found.B, C=np.array([row]), E=found.E), s)
    assert response(found, s)[-1] == pytest.approx(s * states[0])
    assert loop.sensors.output_matrix().shape == (1, len(row))
    assert found.to_statespace()(s, squeeze=False)[-1, 1] == pytest.approx(s * states[0, 1])


@pytest.mark.parametrize("collocated", [False, True])
def test_derivative_passes_over_a_candidate_with_a_direct_term(collocated):
    """An actuator in the algebraic equation moves the last state at once."""
    model = cs.as_model(A, E=np.diag([1, 2, 0]), **ROLES)
    options = {"actuators": 1, "sensors": 1, "collocated": collocated}
    loop = cs.best_loop(model, derivative=True, **options)
    others = cs.best_loop(model, derivative=[0, 1], forbidden_sensors=[2], **options)
    assert (loop.sensors.chosen, loop.value) == (others.sensors.chosen, others.value)
    assert "sensor 2 has feedthrough" in str(loop)
    for wrong in {"derivative": [1, 2]}, {"derivative": True, "forbidden_sensors": [0, 1]}:
        with pytest.raises(cs.ModelError, match="sensor 2 has feedthrough"):
            cs.best_loop(model, actuators=1, sensors=1, **wrong)


def test_an_output_that_reads_a_disturbance_is_passed_over():
    system = ct.ss(A, [[1], [0], [0]], np.eye(3), [[0], [1], [0]], inputs="w", outputs=[*"abc"])
    model = cs.as_model(system, disturbances="w")
    curve = cs.tradeoff(model, sensors=True, count=3, candidates=[*"abc"], derivative=True)
    assert curve.designs[-1].chosen == ("a", "c")
    assert "sensor b has feedthrough" in str(curve)
