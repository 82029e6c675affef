"""The best places, against brute force and against python-control."""

import csv
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets import constraints
from ctrlstruct.algorithms.subsets.tuning import TUNING
from tests import meshes, plants
from tests.placement import brute

PENDULUMS = partial(cs.best_inputs, plants.pendulums(8), forbidden=range(8))


@pytest.fixture
def no_proof(monkeypatch):
    """Treat a small model as a large one is treated."""
    monkeypatch.setattr(constraints, "_MOST_LISTED", 0)
    monkeypatch.setattr(TUNING, "search_work", 0.3)


def random_case(seed):
    """Return a call, and the value of each set. The seeds cycle through the options."""
    rng = np.random.default_rng(seed)
    A = [
        rng.normal(size=(6, 6)),
        plants.chain(3, seed, damping=0),
        plants.pendulums(3),
        plants.platoon(3),
        plants.plate(2, 3, 3.3),
    ][seed % 5]
    dt, failures, count = 0.2 * (seed % 2), [0, 0, 1, 0, 0, 2, 0][seed % 7], 2
    units = 10 ** rng.uniform(-1, 1, 6)
    A = (scipy.linalg.expm(dt * A) if dt else A) * units / units[:, None]
    own, offer = rng.normal(size=(6, failures or seed % 3 // 2)), rng.normal(size=(6, 5))
    offer *= rng.random((6, 5)) < 0.4
    offer[range(5), range(5)] = 1
    Q, W = (G @ G.T for G in rng.normal(size=(2, 6, 4)))
    prices = rng.uniform(0.1, 10, 5)
    values = brute.values(
        lambda B: brute.cost(A, B, Q, W, bool(dt)), own, offer / np.sqrt(prices), count, failures
    )
    model = cs.as_model(A, own, dt=dt)
    options = {"Q": Q, "R": dict(enumerate(prices)), "disturbance": W, "failures": failures}
    return partial(cs.best_inputs, model, count=count, candidates=offer, **options), values


@pytest.mark.parametrize("seed", range(21))
def test_the_design_is_that_of_brute_force(seed):
    call, values = random_case(seed)
    design, least = call(), min(values.values())
    assert design.optimal
    assert design.value == pytest.approx(least, rel=1e-6)
    assert values[design.chosen] == pytest.approx(least, rel=1e-6)
    assert design.bound <= design.value


@pytest.mark.parametrize("seed", range(30, 44))
def test_without_a_proof_the_bound_is_true(seed, no_proof):
    call, values = random_case(seed)
    design, least = call(), min(values.values())
    assert 0 < design.bound <= least * (1 + 1e-9)
    assert design.value == pytest.approx(values[design.chosen], rel=1e-6)
    assert design.value <= 1.01 * least
    assert design.optimal or "gap" in str(design)


@pytest.mark.parametrize(
    ("A", "count", "least"),
    [(plants.chain(20, damping=0), 2, 1760.595), (plants.pendulums(8), 4, 28195.59)],
)
def test_the_search_escapes_where_greedy_does_not(A, count, least, no_proof, monkeypatch):
    monkeypatch.setattr(TUNING, "search_work", 1.5)
    design = cs.best_inputs(A, count=count, forbidden=range(len(A) // 2))
    assert design.bound < design.value == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("name", ["compleib_je1.mat", "compleib_ac10.mat"])
def test_published_aircraft(data, name):
    with open(data / "placement.tsv", newline="") as file:
        (row,) = (x for x in csv.DictReader(file, delimiter="\t") if x["plant"].endswith(name))
    design = cs.best_inputs(
        cs.load(data / row["plant"]), count=int(row["count"]), keep_inputs=False
    )
    assert design.value == pytest.approx(float(row["best"]), rel=1e-6)
    assert design.optimal
    assert not design.controllable


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_gain_is_for_the_augmented_model(dt):
    A = scipy.linalg.expm(dt * plants.platoon(3)) if dt else plants.platoon(3)
    B = np.random.default_rng(0).normal(size=(6, 3))
    plant = ct.ss(A, B, np.eye(6), 0, dt, inputs=["a", "b", "c"])
    options = {"candidates": ["c", "a"], "R": {"a": 2, "b": 3, "c": 5}, "Q": {"x[1]": 9}}
    design = cs.best_inputs(plant, count=3, failures=1, **options)
    designed = cs.augment(plant, design)
    R = np.diag([options["R"][label[0]] for label in designed.input_labels])
    K = ct.lqr(designed, np.diag([1.0, 9, 1, 1, 1, 1]), R)[0]
    assert design.gain == pytest.approx(K, abs=1e-7)


def test_inputs_that_do_not_count_get_no_gain():
    plant = cs.as_model(plants.chain(2), np.ones(4))
    design = cs.best_inputs(plant, count=1, keep_inputs=False)
    assert design.gain.shape == cs.augment(plant, design).B.T.shape
    assert not design.gain[0].any()
    assert design.gain[1:] == pytest.approx(cs.best_inputs(plant.A, count=1).gain)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_sensors_give_the_kalman_filter_of_the_solved_model(dt):
    rng = np.random.default_rng(1)
    A, E, C = rng.normal(size=(4, 4)), rng.normal(size=(4, 4)) + 3 * np.eye(4), np.ones((1, 4))
    model, QN = cs.as_model(A, C=C, E=E, dt=dt), np.diag([1.0, 2, 3, 4])
    design = cs.best_sensors(model, count=2, QN=QN, RN=0.25)
    F = np.linalg.solve(E, A)
    values = brute.values(lambda B: brute.cost(F.T, 2 * B, QN, None, bool(dt)), C.T, np.eye(4), 2)
    assert design.chosen == min(values, key=values.get)
    solved = cs.augment(model, design).to_statespace()
    L, P, _ = (ct.dlqe if dt else ct.lqe)(solved.A, np.eye(4), solved.C, QN, np.eye(3) / 4)
    assert design.gain == pytest.approx(L)
    assert (design.value, design.observable) == (pytest.approx(P.trace()), True)


@pytest.mark.parametrize("damping", [0, 1e-4])
def test_a_stiff_beam_gets_real_forces(damping):
    M, K = plants.beam(5)
    A, forces = plants.first_order(M, damping * K, K), np.r_[0 * M, np.linalg.inv(M)]
    values = brute.values(partial(brute.cost, A), forces[:, :0], forces, 2)
    design = cs.best_inputs(cs.from_second_order(M, K, damping=damping * K), count=2)
    assert tuple(design.indices - 10) == min(values, key=values.get)
    assert design.value == pytest.approx(min(values.values()), rel=1e-6)


def test_an_input_may_enter_a_constraint():
    A, E = [[-1, 1, 0], [0, 1, 1], [1, 1, -2]], np.diag([1, 1, 0])
    model = cs.as_model(A, E=E, states=["a", "b", "z"])
    design = cs.best_inputs(model, forbidden=["a", "b"], Q={"b": 3})
    K = ct.lqr([[-1, 1], [0.5, 1.5]], [[0], [0.5]], np.diag([1, 3]), 1)[0]
    assert (design.chosen, design.gain) == (("z",), pytest.approx(K))
    with pytest.raises(cs.ModelError, match="not zero at z, but algebraic"):
        cs.best_inputs(model, Q={"z": 1})


@pytest.mark.parametrize(("horizon", "failures"), [(None, 0), (4, 0), (4, 1)])
def test_the_least_energy(horizon, failures, request):
    A = plants.chain(3) if horizon is None else plants.pendulums(3)
    measure = lambda B: cs.control_energy(A, B, horizon=horizon).average  # noqa: E731
    values = brute.values(measure, np.zeros((6, 0)), np.eye(6), 2, failures)
    design = cs.best_inputs(A, count=2, objective="energy", horizon=horizon, failures=failures)
    assert design.value == pytest.approx(min(values.values()))
    assert (design.optimal, design.gain, design.controllable) == (True, None, True)
    request.getfixturevalue("no_proof")
    rough = cs.best_inputs(A, count=2, objective="energy", horizon=horizon, failures=failures)
    assert 0 < rough.bound <= design.value


def test_controllability_can_be_demanded():
    A = plants.plate(3, 3)
    measure = lambda B: brute.cost(A, B) if cs.kalman_rank(A, B) == 9 else np.inf  # noqa: E731
    least = min(brute.values(measure, np.zeros((9, 0)), np.eye(9), 3).values())
    free, bound = (cs.best_inputs(A, count=3, controllable=flag) for flag in (False, True))
    assert (free.controllable, bound.controllable, bound.optimal) == (False, True, True)
    assert free.value < bound.value == pytest.approx(least)
    with pytest.raises(cs.InfeasibleError, match=r"not controllable.*count=3"):
        cs.best_inputs(A, count=2, controllable=True)


def test_a_rank_that_only_sampling_has_filled_is_not_called_controllable():
    F = scipy.linalg.expm(plants.plate(3, 3) / 7) + 1e-17 * np.arange(81).reshape(9, 9)
    design = cs.best_inputs(cs.as_model(F, dt=1 / 7), count=1)
    assert design.controllable
    assert "in exact arithmetic only" in str(design)


def test_the_count_rises_until_python_control_can_solve_the_design():
    design = PENDULUMS()
    assert (design.chosen, design.optimal) == ((8, 15), True)
    poles = ct.lqr(plants.pendulums(8), design.input_matrix(), np.eye(16), np.eye(2))[2]
    assert poles.real.max() < 0
    with pytest.raises(cs.InfeasibleError, match=r"every set of 1 actuator.*count=2"):
        PENDULUMS(count=1)
    assert len(cs.best_inputs(np.ones((12, 12)) + np.eye(12))) == 11


def test_it_starts_where_hardly_any_set_stabilises(no_proof):
    A = np.diag(np.r_[np.ones(4), -np.ones(12)] * np.linspace(1, 2, 16))
    assert cs.best_inputs(A, count=4, Q=[1e-3] * 4 + [1e3] * 12).chosen == (0, 1, 2, 3)


def test_spares_go_where_nothing_else_will_do():
    design = cs.best_inputs(np.diag([1, -1]), count=2, failures=1)
    assert design.chosen == (0, 0)
    assert design.value == pytest.approx(1.5 + np.sqrt(2))
    with pytest.raises(cs.InfeasibleError, match=r"after the loss of u\[0\]"):
        cs.best_inputs(np.diag([1, -1]), [1, 0], forbidden=[0], failures=1)


def test_a_tradeoff_holds_the_best_design_of_each_count():
    curve = cs.tradeoff(plants.pendulums(8), forbidden=range(8), count=4)
    assert curve.counts == (2, 3, 4)
    assert curve.values == pytest.approx([5.656909e8, 2385763, 28195.59], rel=1e-6)
    assert curve.bounds == pytest.approx(curve.values, rel=1e-6)
    copy = pickle.loads(pickle.dumps(curve))
    assert str(copy) == str(curve)
    assert str(copy.designs[1]) == str(curve.designs[1])


def test_a_tradeoff_of_sensors_mirrors_one_of_actuators():
    A, row = plants.platoon(2), np.eye(4)[:1]
    sensors = cs.tradeoff(A, row, count=2, sensors=True, RN=3)
    assert sensors.values == pytest.approx(cs.tradeoff(A.T, row.T, count=2, R=3).values)
    assert sensors.designs[1].output_matrix().shape == (2, 4)
    with pytest.raises(ValueError, match=r"R= has no meaning with sensors=True. Use RN="):
        cs.tradeoff(A, count=2, sensors=True, R=3)


@pytest.mark.parametrize("proof", [True, False])
def test_workers_do_not_change_the_answer(proof, request):
    proof or request.getfixturevalue("no_proof")
    call = partial(cs.best_inputs, plants.plate(3, 4, 1.5), count=3)
    with ThreadPoolExecutor(3) as pool:
        designs = call(), call(workers=2), call(workers=pool)
    assert len({(x.chosen, x.value, x.bound, x.optimal) for x in designs}) == 1


def test_dask_can_run_the_solves():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        design = PENDULUMS(count=3, workers=client.get_executor())
    assert str(design) == str(PENDULUMS(count=3))


def test_with_no_time_there_is_still_a_design_and_a_true_bound():
    design = PENDULUMS(count=4, time_limit=0)
    assert not design.optimal
    assert 0 < design.bound <= 28195.59 <= design.value * (1 + 1e-6)


def thrusters(*degrees):
    """A mass in a plane, and a thruster at each angle."""
    angles = np.deg2rad(degrees)
    return np.eye(4, k=2), np.vstack([np.zeros((2, len(angles))), np.cos(angles), np.sin(angles)])


def test_a_design_that_survives_a_loss_only_through_round_off_says_so():
    A, offer = thrusters(30, 210, 90, 270)
    printed = " ".join(repr(cs.best_inputs(A, candidates=offer, count=3, failures=1)).split())
    assert "WARNING: it may work only through round-off" in printed
    assert "tol=1e-15 drops" in printed
    clean = cs.best_inputs(A, candidates=offer, failures=1, tol=1e-15)
    assert (clean.chosen, "round-off" in repr(clean)) == ((0, 1, 2, 3), False)
    curve = " ".join(repr(cs.tradeoff(A, candidates=offer, count=4, failures=1)).split())
    assert "rest on round-off" in curve.split(" 4: ")[0]
    assert "round-off" not in curve.split(" 4: ")[1]


def test_of_equal_designs_that_in_more_places_is_taken():
    A, offer = thrusters(0, 90, 180, 270)
    design = cs.best_inputs(A, candidates=offer.round(), failures=1)
    assert (design.chosen, design.optimal) == ((0, 1, 2, 3), True)


def test_a_pickled_design_is_still_frozen():
    design = pickle.loads(pickle.dumps(cs.best_inputs(-np.eye(2), count=1)))
    assert not design.gain.flags.writeable
    assert not design.indices.flags.writeable


def test_too_few_names_the_cause_where_it_is_known():
    with pytest.raises(cs.InfeasibleError, match="1 actuator, a repeated mode"):
        cs.best_inputs(np.eye(2), count=1)
    with pytest.raises(cs.InfeasibleError, match=r"1 actuator, the model is not controllable\."):
        cs.best_inputs(-np.eye(2), count=1, controllable=True)


def test_a_diagonal_matrix_has_no_round_off_to_excuse_a_negative_weight():
    with pytest.raises(cs.ModelError, match="Q must be positive semidefinite"):
        cs.best_inputs(-np.eye(2), Q=np.diag([1e12, -1e-3]))


def test_augment_asks_for_one_design_of_a_tradeoff():
    with pytest.raises(TypeError, match=r"not Tradeoff\. Pass one of its designs"):
        cs.augment(-np.eye(2), cs.tradeoff(-np.eye(2), count=2))


def test_ten_actuators_on_a_long_chain():
    A = plants.chain(100)
    design = cs.best_inputs(A, count=10, forbidden=range(100))
    assert design.bound < design.value <= 3815
    assert design.value == pytest.approx(brute.cost(A, design.input_matrix()), rel=1e-9)


def test_a_search_on_balanced_truncations_finds_the_set_that_is_proved_best(request):
    mesh = meshes.heat(8, 9, reaction=60)
    A, offer, Bw = mesh.solved(range(0, 72, 3))
    weights = {"Q": mesh.Cz.T @ mesh.Cz, "disturbance": Bw @ Bw.T}
    proved = cs.best_inputs(A, count=2, candidates=offer, **weights)
    request.getfixturevalue("no_proof")
    found = cs.best_inputs(A, count=2, candidates=offer, **weights)
    assert (found.chosen, found.value) == (proved.chosen, pytest.approx(proved.value))
    assert proved.optimal


def test_an_unstable_mode_that_nothing_weighs_still_gets_its_actuator(no_proof):
    A = scipy.linalg.block_diag(plants.plate(5, 6), 1)
    weights = dict.fromkeys(("Q", "disturbance"), [1] * 30 + [0])
    assert 30 in cs.best_inputs(A, count=2, **weights).chosen


def test_a_free_structure_needs_one_actuator_for_each_rigid_body_mode(data, monkeypatch):
    monkeypatch.setattr(TUNING, "search_work", 0.1)
    design = cs.best_inputs(cs.load(data / "models" / "free_superelement.mat"), count=6)
    assert design.value <= 2.63e8


@pytest.mark.parametrize(
    "options", [{}, {"count": 4}, {"budget": 5}, {"failures": 1}, {"controllable": True}]
)
def test_a_time_limit_of_zero_still_gives_a_design(options):
    design = cs.best_inputs(np.diag([1, 2, 3, -1, -2, 1]), time_limit=0, **options)
    assert {0, 1, 2, 5} <= set(design.chosen)
    assert design.bound <= design.value < np.inf
