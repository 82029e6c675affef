"""Reduced designs, against dense solves of the full model. Small meshes stand in for large ones."""

import pickle
import tracemalloc
from itertools import combinations

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.spatial
from scipy.linalg import block_diag

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.placement.reduction import search as reduced
from tests import meshes
from tests.placement.reduction.sweep import reduce_above

STEP = 0.002


def sampled(mesh):
    """Crank-Nicolson steps."""
    A, E = mesh.E + STEP / 2 * mesh.A, mesh.E - STEP / 2 * mesh.A
    return mesh._replace(A=A, E=E, Bw=mesh.Bw * STEP**0.5, offer=mesh.offer * STEP**0.5)


def lumped(mesh):
    """Finite volumes, with no E."""
    inverse = sp.diags_array(1 / mesh.E.sum(axis=1))
    A, Bw, offer = (inverse @ x for x in (mesh.A, mesh.Bw, mesh.offer))
    return mesh._replace(A=A, E=sp.eye_array(len(Bw), format="csr"), Bw=Bw, offer=offer.tocsc())


def string(n=90, held=True):
    """Unequal masses on a string, with one dashpot."""
    rng = np.random.default_rng(0)
    stretch = (sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1)).tocsr()
    K = n * (stretch := stretch if held else stretch[1:-1]).T @ stretch
    D = 0.004 * K + sp.diags_array(0.3 * (np.arange(n) == 20))
    points = np.arange(1, n + 1)[:, None] / (n + 1)
    return meshes.structure(sp.diags_array(rng.uniform(0.5, 2, n) / n), D, K, points)


PLANTS = {
    "unstable": lambda: meshes.heat(12, 15, reaction=60),
    "graded": lambda: meshes.heat(12, 15, reaction=20, grading=2),
    "insulated": lambda: meshes.heat(12, 15, insulated=True),
    "rod": lambda: meshes.heat(150, insulated=True),
    "solid": lambda: meshes.heat(6, 7, 5, reaction=35),
    "windy": lambda: meshes.heat(14, 13, wind=10, reaction=60),
    "gale": lambda: meshes.heat(14, 13, wind=200),
    "windy solid": lambda: meshes.heat(7, 6, 5, wind=20),
    "lumped": lambda: lumped(meshes.heat(12, 15, wind=15, grading=1.5)),
    "sampled": lambda: sampled(meshes.heat(10, 12, reaction=20)),
    "string": string,
}


def model_of(mesh, roles="wz", **options):
    given = {"disturbances": mesh.Bw} if "w" in roles else {}
    given |= {"performance": mesh.Cz} if "z" in roles else {}
    return cs.as_model(mesh.A, E=mesh.E, **given, **options)


def true_costs(mesh, roles, actuators, sensors, gain, discrete):
    """The least cost of some hardware on the full model, and the cost of a gain or controller."""
    A, B, Bw = mesh.solved(actuators)
    C = sensor_offer(mesh)[list(sensors)].toarray()
    Bw, Cz = Bw if "w" in roles else np.eye(len(A)), mesh.Cz if "z" in roles else np.eye(len(A))
    if not len(sensors):
        best = np.vdot(meshes.regulator(A, B, Cz, discrete)[0] @ Bw, Bw)
        return best, meshes.squared_norm(A - B @ gain, Bw, np.r_[Cz, gain], discrete)
    Y = meshes.regulator(A.T, C.T, Bw.T, discrete)[0]
    if not len(actuators):
        return np.vdot(Cz @ Y, Cz), meshes.squared_norm(A - gain @ C, np.c_[Bw, gain], Cz, discrete)
    P, K, weight = meshes.regulator(A, B, Cz, discrete)
    closed = np.block([[A, B @ gain.C], [gain.B @ C, gain.A]])
    cost = meshes.squared_norm(closed, block_diag(Bw, gain.B), block_diag(Cz, gain.C), discrete)
    return np.vdot(P @ Bw, Bw) + np.trace(weight @ K @ Y @ K.T), cost


def sensor_offer(mesh):
    return sp.csr_array(mesh.offer.T != 0) * 3.0


@pytest.mark.parametrize(
    "case",
    [f"{name}, inputs, wz" for name in PLANTS]
    + [f"{name}, loop, wz" for name in ("unstable", "windy solid", "sampled", "string")]
    + [f"{name}, sensors, wz" for name in ("graded", "windy", "string")]
    + [f"{name}, inputs, " for name in ("unstable", "rod")]
    + ["solid, sensors, ", "graded, loop, ", "sampled, sensors, ", "windy, sensors, z"]
    + ["gale, inputs, z", "graded, inputs, w", "string, sensors, w"],
)
def test_the_error_covers_the_true_value_and_the_true_cost_of_the_gain(case, low_limit):
    name, call, roles = case.split(", ")
    mesh, discrete = PLANTS[name](), name == "sampled"
    model = model_of(mesh, roles, dt=STEP * discrete)
    if call == "inputs":
        found = cs.best_inputs(model, count=3, candidates=mesh.offer)
        hardware = found.indices, [], found.gain
    elif call == "sensors":
        found = cs.best_sensors(model, count=3, candidates=sensor_offer(mesh))
        hardware = [], found.indices, found.gain
    else:
        offers = {"candidates": mesh.offer, "sensor_candidates": sensor_offer(mesh)}
        found = cs.best_loop(model, actuators=2, sensors=2, **offers)
        hardware = found.actuators.indices, found.sensors.indices, found.controller
        assert found.controller.nstates == found.order
    best, achieved = true_costs(mesh, roles, *hardware, discrete)
    assert abs(found.value / best - 1) <= found.error <= (3e-3 if name == "string" else 1e-4)
    assert achieved == pytest.approx(found.value, rel=2 * found.error)
    assert (found.optimal, found.bound) == (False, 0)
    assert found.order < mesh.A.shape[0] or name == "string"


def test_rules_failures_and_operating_points_give_the_value_of_the_dense_search(monkeypatch):
    monkeypatch.setattr(TUNING, "search_work", 0.5)
    plants = {"hot": meshes.heat(7, 9, reaction=20), "windy": meshes.heat(7, 9, wind=8)}
    mesh, places = plants["hot"], [11, 21, 24, 30, 33, 48]
    options = {"count": 3, "failures": 1, "candidates": mesh.offer[:, places]}
    options["rules"] = [cs.min_spacing(0.3, mesh.points[places])]
    models = {name: model_of(plant) for name, plant in plants.items()}
    exact = cs.best_inputs(models, **options)
    reduce_above(monkeypatch, 50)
    found = cs.best_inputs(models, **options)
    assert (exact.optimal, exact.error, exact.order) == (True, 0, 63)
    assert found.value == pytest.approx(exact.value, rel=found.error) and found.error > 0
    assert scipy.spatial.distance.pdist(mesh.points[places][found.indices]).min() >= 0.3


def test_a_tradeoff_is_the_best_of_all_sets_by_pymor():
    pytest.importorskip("pymor.solvers.matrix_equations.radi")
    mesh, places = meshes.heat(42, 50, reaction=25), [640, 1025]
    curve = cs.tradeoff(model_of(mesh), count=2, candidates=mesh.offer[:, places])
    true = [min(meshes.radi_cost(mesh, x) for x in combinations(places, k)) for k in (1, 2)]
    assert curve.values == pytest.approx(true, rel=1e-4)
    assert "reduced" in str(curve) and "(proved" not in str(curve)


def test_a_large_loop_prints_pickles_and_draws_without_a_square_array(monkeypatch):
    monkeypatch.setattr("ctrlstruct.placement.results.alternatives._SOLVING_WORK", 0.01)
    mesh = meshes.heat(60, 70)
    tracemalloc.start()
    loop = cs.best_loop(model_of(mesh, "w"), actuators=1, sensors=1)
    text, _ = str(pickle.loads(pickle.dumps(loop))), loop.plot(positions=mesh.points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4200**2
    assert f"from 4,200 to {loop.order} states, with an error of about" in " ".join(text.split())


def test_the_closed_loop_of_a_free_structure_with_accelerometers_has_the_value(monkeypatch):
    mesh = string(30, held=False)
    rows = sp.eye_array(60, format="csr")
    model = cs.as_model(mesh.A, C=rows[[3]], E=mesh.E, disturbances=mesh.Bw, performance=rows[[25]])
    offers = {"candidates": mesh.offer[:, [10, 22]], "sensor_candidates": rows[[40, 55]]}
    exact = cs.best_loop(model, actuators=1, sensors=1, derivative=True, **offers)
    reduce_above(monkeypatch, 50)
    loop = cs.best_loop(model, actuators=1, sensors=1, derivative=True, **offers)
    assert loop.value == pytest.approx(exact.value, rel=loop.error) and loop.error > 0
    assert ct.norm(loop.closed_loop) ** 2 == pytest.approx(loop.value, rel=1e-6)


def test_below_the_limit_a_sparse_mesh_is_reduced_and_a_dense_array_gets_exact_values(monkeypatch):
    monkeypatch.setattr(reduced, "_LEAST_STATES", 150)
    mesh = meshes.heat(12, 15)
    arrays = mesh._replace(A=mesh.A.toarray(), E=mesh.E.toarray())
    sparse, dense = (cs.best_inputs(model_of(x), count=3) for x in (mesh, arrays))
    assert sparse.order < 90 and (dense.order, dense.error) == (180, 0)
    assert 0 == sparse.bound < dense.bound <= dense.value <= sparse.value * (1 + sparse.error)


def test_below_the_limit_a_model_that_cannot_be_reduced_is_searched_as_it_is(monkeypatch):
    monkeypatch.setattr(reduced, "_LEAST_STATES", 100)
    M, D, K, points = meshes.plate_matrices(7, 8)
    design = cs.best_inputs(model_of(meshes.structure(M, 0 * D, K, points)), count=3)
    assert (design.order, design.error) == (112, 0)


def test_spillover_and_a_cost_that_does_not_settle_are_refused(low_limit, monkeypatch):
    monkeypatch.setattr(reduced, "MAX_REDUCED_ORDER", 260)
    M, D, K, points = meshes.plate_matrices(14, 15)
    mesh = meshes.structure(M, D / 100, K, points)
    offers = {"candidates": mesh.offer[:, [50]], "sensor_candidates": sensor_offer(mesh)[[200]]}
    with pytest.raises(cs.ModelError, match=r"420 states.*stabilises.*spillover"):
        cs.best_loop(model_of(mesh), actuators=1, sensors=1, **offers)
    with pytest.raises(cs.ModelError, match="does not settle within 260 states"):
        cs.best_inputs(
            model_of(meshes.structure(M, D / 10, K, points)),
            count=1,
            candidates=mesh.offer[:, [50]],
        )


def test_an_unstable_mode_out_of_reach_is_named_though_nothing_else_shows_it(low_limit):
    mesh = meshes.heat(12, 15, wind=10)
    A, E = sp.block_diag([mesh.A, [[2.0]]]), sp.block_diag([mesh.E, [[1.0]]])
    mesh = mesh._replace(A=A, E=E, Bw=np.r_[mesh.Bw, [[0] * 3]], Cz=np.c_[mesh.Cz, [0] * 4])
    with pytest.raises(cs.InfeasibleError, match="the mode at 2 does not decay"):
        cs.best_inputs(model_of(mesh), count=2, forbidden=[180])


def test_a_resonant_structure_with_default_weights_is_told_to_name_its_signals(
    low_limit, monkeypatch
):
    monkeypatch.setattr(reduced, "MAX_REDUCED_ORDER", 260)
    mesh = meshes.vibration(12, 12)
    with pytest.raises(cs.ModelError, match="a few disturbances, or a few performance outputs"):
        cs.best_inputs(model_of(mesh, ""), count=1, candidates=mesh.offer[:, [50]])


def test_a_model_past_the_limit_is_refused():
    with pytest.raises(cs.ModelError, match="500,000"):
        cs.best_inputs(-sp.eye_array(500_001, format="csr"), count=1)
