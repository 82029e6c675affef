"""What a reduced design claims holds on the full model, however awkward that is."""

import subprocess
import sys

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.linalg.reduction import sparse_lu
from ctrlstruct.algorithms.linalg.reduction.first_order import FirstOrder
from ctrlstruct.placement.reduction import search
from ctrlstruct.placement.reduction.swaps import swap_values, swapped
from tests import meshes
from tests.placement.reduction import sweep

pytestmark = pytest.mark.usefixtures("low_limit")
LAG = ct.tf(1, [0.02, 1])


def rod(n, drift=0):
    return sp.diags_array(
        [1.0 + drift, -2 - drift, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )


def unit(n, *places):
    return np.eye(n)[:, list(places)]


def cantilever(elements, damping, lumped=False):
    """Return a beam that is pushed and watched at its tip, and forces at its middle and its tip."""
    M, K = meshes.cantilever(elements, lumped)
    tip, beam = (
        np.eye(1, 2 * elements, 2 * elements - 2)[0],
        cs.from_second_order(M, K, damping=M + damping * K),
    )
    forces = sp.eye_array(4 * elements, format="csc")[:, [3 * elements - 2, 4 * elements - 2]]
    return cs.as_model(beam, disturbances=tip, performance=tip), forces


@pytest.mark.parametrize("kind", sweep.KINDS)
@pytest.mark.parametrize("call", sweep.CALLS)
def test_random_meshes_in_random_units(kind, call):
    case = sweep.random_case(kind, sweep.CALLS.index(call), 100 if kind == "structure" else 70)
    assert sweep.faults(case, call, sweep.design_for(case, call)) == []


@pytest.mark.parametrize(
    ("kind", "call", "options"),
    [
        ("convection", "loop", {"controller_order": 0}),
        ("heat", "loop", {"integral": True}),
        ("sampled", "loop", {"dynamics": LAG, "sensor_dynamics": LAG}),
        ("structure", "inputs", {"dynamics": LAG}),
        ("structure", "sensors", {"dynamics": LAG}),
    ],
)
def test_other_controllers_have_the_figures_of_the_dense_model(kind, call, options, monkeypatch):
    case = sweep.random_case(kind, 1, 60)
    case = case._replace(B=case.B[:, :2], C=case.C[:2], derivative=call == "sensors")
    found = sweep.design_for(case, call, **options)
    sweep.reduce_above(monkeypatch, 2000)
    exact = sweep.design_for(case, call, **options)
    assert exact.error == 0 < found.error < 1e-3
    assert found.rms == pytest.approx(exact.rms, rel=3e-2)
    for name in "value", "open_loop_value", "disk_margin", "sensor_disk_margin":
        assert getattr(found, name, 0) == pytest.approx(getattr(exact, name, 0), rel=1e-2)


def test_a_structure_with_filters_has_the_loop_of_the_dense_model(monkeypatch):
    case = sweep.random_case("structure", 1, 120)
    model = cs.as_model(
        case.A, case.B[:, :1], C=case.C[:1], E=case.E, disturbances=case.Bw, performance=case.Cz
    )
    model = cs.as_model(model, filters=dict.fromkeys(model.inputs + model.outputs, LAG))
    found = cs.best_loop(model, actuators=0, sensors=0, R=case.R, RN=case.RN)
    sweep.reduce_above(monkeypatch, 2000)
    exact = cs.best_loop(model, actuators=0, sensors=0, R=case.R, RN=case.RN)
    assert found.value == pytest.approx(exact.value, rel=found.error) and found.error > 0
    assert 0.9 * exact.disk_margin < found.disk_margin < 1.01 * exact.disk_margin


def test_the_check_finds_an_unstable_mode_that_the_reduction_lacks(monkeypatch):
    monkeypatch.setattr(FirstOrder, "_nondecaying", [])
    A = sp.block_diag([rod(80), [[1e-3]]], format="csr")
    model = cs.as_model(A, disturbances=unit(81, 30), performance=unit(81, 40).T)
    with pytest.raises(cs.ModelError, match="stabilises the full model"):
        cs.best_inputs(model, count=1, candidates=unit(81, 35))


def test_an_accelerometer_beside_a_force_has_the_margin_of_the_whole_string():
    mesh = meshes.heat(120)
    M, K = sp.diags_array(mesh.E.sum(axis=1)), -mesh.A
    x = meshes.structure(M, M + 1e-3 * K, K, mesh.points)
    devices = unit(240, 155), unit(240, 156).T
    case = sweep.Case(
        x.A, x.E, x.Bw[:, :2], x.Cz[:2], *devices, 0, np.ones(240), 1, 1e-3, 0.1, True
    )
    loop = sweep.design_for(case, "loop")
    assert sweep.faults(case, "loop", loop) == []
    assert loop.disk_margin > 0 and "guaranteed" not in str(loop)


def test_resonances_that_cannot_be_resolved_leave_stability_and_margins_unknown():
    model, forces = cantilever(400, 0)
    offers = {"candidates": forces[:, [0]], "sensor_candidates": forces[:, [0]].T}
    loop = cs.best_loop(model, actuators=1, sensors=1, R=1e-3, RN=1e-3, **offers)
    assert np.isnan(loop.disk_margin)
    assert "WARNING" in str(loop) and "resonances" in str(loop)


def test_an_observer_is_tried_on_the_full_model_of_each_operating_point():
    plants = {"cool": meshes.heat(7, 9, reaction=10), "hot": meshes.heat(7, 9, reaction=30)}
    models = {
        name: cs.as_model(
            x.A, E=x.E, disturbances=x.Bw * (1e-3 if name == "hot" else 1), performance=x.Cz
        )
        for name, x in plants.items()
    }
    offers = {"candidates": unit(63, 30), "sensor_candidates": 1e3 * unit(63, 31).T}
    assert cs.best_loop(models, actuators=1, sensors=1, **offers).stable_at == ("cool",)


def test_poles_below_minus_one_are_stabilised_or_counted():
    def design(A):
        model = cs.as_model(A, dt=1, disturbances=unit(n, 30), performance=unit(n, 60).T)
        return cs.best_inputs(model, count=1, candidates=unit(n, 50))

    n = 900
    with pytest.raises(cs.ModelError, match="80 of its modes do not decay"):
        design(sp.eye_array(n) + 0.51 * rod(n))
    n = 100
    A = sp.eye_array(n) + 0.4 * rod(n) - sp.diags_array(1.3 * unit(n, 52)[:, 0])
    assert np.linalg.eigvalsh(A.toarray())[0] < -1.3
    assert abs(np.linalg.eigvals(A - unit(n, 50) @ design(A).gain)).max() < 1


@pytest.mark.parametrize("growth", [0, 0.03])
def test_every_copy_of_a_mode_that_does_not_decay_gets_an_actuator(growth):
    steps = sp.diags_array([1.0, -1], offsets=[0, 1], shape=(11, 12))
    A = sp.kron(sp.eye_array(12), growth * sp.eye_array(12) - steps.T @ steps, format="csr")
    signals = {"disturbances": unit(144, 2), "performance": unit(144, *range(5, 144, 12)).T}
    model = cs.as_model(A, **signals)
    design = cs.best_inputs(model, count=12)
    assert np.linalg.eigvals(A - unit(144, *design.indices) @ design.gain).real.max() < 0
    with pytest.raises(cs.InfeasibleError, match=r"repeated mode.*count=12"):
        cs.best_inputs(model, count=11)


def test_every_rigid_body_of_a_structure_is_kept():
    part = meshes.heat(12, insulated=True)
    M, K = (sp.kron(sp.eye_array(18), x) for x in (part.E, -part.A))
    signals = {"disturbances": unit(216, 2), "performance": unit(216, *range(5, 216, 12)).T}
    model = cs.as_model(cs.from_second_order(M, K, damping=M + 0.01 * K), **signals)
    forces = unit(432, *range(216, 432, 12))
    gain = cs.best_inputs(model, count=18, candidates=forces).gain
    closed = np.linalg.solve(model.E.toarray(), model.A - forces @ gain)
    assert np.linalg.eigvals(closed).real.max() < -0.01


def test_a_cost_far_below_the_round_off_is_found():
    n = 100
    A = rod(n) - 0.5 * sp.eye_array(n)
    model = cs.as_model(A, disturbances=unit(n, 25), performance=unit(n, 75).T)
    # The terms of this series for the impulse response are all positive, so none cancel.
    step, x, squares = (sp.eye_array(n) + A / 250).toarray(), unit(n, 25), 0
    step = np.linalg.matrix_power(step @ np.linalg.inv(np.eye(n) - A.toarray() / 250), 25)
    for _ in range(1000):
        x = step @ x
        squares += x[75, 0] ** 2 / 5
    assert cs.best_inputs(model, count=0).value == pytest.approx(squares, rel=1e-3, abs=0)
    assert squares < 1e-30


def test_an_undamped_mode_out_of_reach_is_named():
    A = sp.block_diag([rod(90, 0.1), [[0, 0.05], [-0.05, 0]]], format="csr")
    model = cs.as_model(
        A, disturbances=unit(92, 30, 90).sum(1), performance=unit(92, 60, 90).sum(1)
    )
    with pytest.raises(cs.InfeasibleError, match=r"mode at 0 ± 0.05j does not decay"):
        cs.best_inputs(model, count=1, forbidden=[90, 91])


def test_a_fine_beam_has_the_value_of_a_coarse_one_and_admits_its_round_off():
    coarse, fine = (
        cs.best_inputs(model, count=1, candidates=forces[:, [0]], R=1e-3)
        for model, forces in (cantilever(n, 1e-4) for n in (128, 4096))
    )
    assert fine.value == pytest.approx(coarse.value, rel=1e-6)
    assert coarse.error < 1e-5 < fine.error < 1e-2


@pytest.mark.parametrize("damping", [0, 1e-4])
def test_massless_rotations_are_condensed(damping, monkeypatch):
    (model, forces), (M, K) = cantilever(20, damping, lumped=True), meshes.cantilever(20, True)
    M, K = M.toarray()[::2, ::2], np.linalg.inv(np.linalg.inv(K.toarray())[::2, ::2])
    condensed = cs.from_second_order(M, K, damping=M + damping * K)
    condensed = cs.as_model(condensed, disturbances=unit(20, 19), performance=unit(20, 19).T)
    found = cs.best_inputs(model, count=1, candidates=forces[:, [0]], R=1e-3)
    sweep.reduce_above(monkeypatch, 2000)
    dense = cs.best_inputs(model, count=1, candidates=forces[:, [0]], R=1e-3)
    exact = cs.best_inputs(condensed, count=1, candidates=unit(40, 29), R=1e-3)
    assert dense.error == 0 < found.error
    assert [found.value, dense.value] == pytest.approx([exact.value] * 2, rel=1e-5)
    np.testing.assert_allclose(found.gain, dense.gain, atol=1e-4 * abs(dense.gain).max())


def test_sampled_swaps_are_near_the_solved_ones_and_none_beats_the_loop(monkeypatch):
    monkeypatch.setattr(search, "_MESH", search._MESH._replace(scan_work=0.6))
    mesh = meshes.heat(16, 20)
    model = cs.as_model(mesh.A, E=mesh.E, disturbances=mesh.Bw[:, :1], performance=mesh.Cz[:1])
    answer = cs.best_loop(model, actuators=1, sensors=1, R=1e-4, RN=1e-6)._answer
    dense = search.DenseSearch(
        answer.spec, answer.searched, search.Cache(search.Budget()), 1, is_reduced=True
    )
    for member in answer.members:
        values = swap_values(dense, answer.sets, answer.members, member, 0.1, near=2.5)
        for item in np.argsort(values)[:60:4].tolist():
            true = dense.outcomes(swapped(answer.members, member, item))[0].value
            assert values[item] == pytest.approx(true, rel=0.2)
            assert true > 0.99 * answer.value


@pytest.mark.parametrize("error", [RuntimeError("SUPERLU_MALLOC fails for buf"), MemoryError()])
def test_running_out_of_memory_is_not_called_singular(error, monkeypatch):
    with pytest.raises(sparse_lu.ReductionError, match="singular"):
        sparse_lu.factorize(sp.csr_array(np.ones((2, 2))))

    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(sparse_lu, "splu", fail)
    with pytest.raises(MemoryError, match="not enough memory"):
        cs.best_inputs(rod(100), count=1)


def test_ctrl_c_during_a_search_leaves_the_exit_status_alone():
    program = """
import _thread, signal, sys, time, scipy.sparse as sp, ctrlstruct as cs
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
from ctrlstruct.placement.reduction.search import ReducedSearch as Search
best = Search.best
Search.best = lambda *given: (_thread.interrupt_main(), time.sleep(0.5), best(*given))[-1]
A = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(2100, 2100))
try:
    cs.best_inputs(A, count=1)
except KeyboardInterrupt:
    sys.exit(130)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "")
