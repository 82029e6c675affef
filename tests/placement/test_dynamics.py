"""Devices with dynamics, filters, and loops with prices and failures, against brute force."""

import tracemalloc
from itertools import combinations, combinations_with_replacement, product

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ctrlstruct as cs
from ctrlstruct.support.budget import Budget
from tests import plants
from tests.placement import brute

LAG, RESONANCE = ct.tf(1, [0.5, 1]), ct.tf(12, [1, 0.4, 4])
DELAY = ct.tf(*ct.pade(0.3, 2))
DYNAMICS = {0: LAG, 1: RESONANCE, 3: DELAY}  # the third candidate has none


def random_system(seed, dt=0):
    """Its inputs are w, w and four actuators, and its outputs z, z and four sensors."""
    rng = np.random.default_rng(seed)
    A, D = rng.normal(size=(3, 3)) - 0.7 * np.eye(3), rng.normal(size=(6, 6)) / 3
    D[:2, :2] = 0
    A = scipy.linalg.expm(dt * A) if dt else A
    signals = {"inputs": ["w0", "w1", *"abcd"], "outputs": ["z0", "z1", *"pqrs"]}
    system = ct.ss(A, rng.normal(size=(3, 6)), rng.normal(size=(6, 3)), D, dt, **signals)
    return system, cs.as_model(system, disturbances=["w0", "w1"], performance=["z0", "z1"])


def in_series(system, actuators, sensors, dynamics):
    def bank(chosen):
        parts = [ct.ss(dynamics.get(k, ct.tf(1, 1))) for k in (-1, -1, *chosen)]
        parts = [x.sample(system.dt) if system.dt and x.nstates else x for x in parts]
        blocks = (scipy.linalg.block_diag(*(getattr(x, m) for x in parts)) for m in "ABCD")
        return ct.ss(*blocks, system.dt)

    rows, columns = ([0, 1, *np.add(chosen, 2).astype(int)] for chosen in (sensors, actuators))
    D = system.D[np.ix_(rows, columns)]
    part = ct.ss(system.A, system.B[:, columns], system.C[rows], D, system.dt)
    return bank(sensors) * part * bank(actuators)


def lqg(system, actuators, sensors, dynamics):
    weights = np.eye(2), np.eye(len(actuators)), np.eye(2), np.eye(len(sensors))
    return brute.lqg(in_series(system, actuators, sensors, dynamics), 2, 2, *weights)


def loop(model, dynamics, **options):
    lags = ({names[k]: x for k, x in dynamics.items()} for names in ("abcd", "pqrs"))
    given = dict(zip(["dynamics", "sensor_dynamics"], lags, strict=True))
    offers = {"candidates": list("abcd"), "sensor_candidates": list("pqrs")}
    return cs.best_loop(model, **offers, **given, **options)


@pytest.mark.parametrize(("seed", "dt"), [(0, 0), (1, 0.2), (2, 0)])
def test_a_loop_with_dynamics_and_direct_terms_is_that_of_brute_force(seed, dt):
    system, model = random_system(seed, dt)
    sets = product(combinations(range(4), 2), combinations(range(4), 1))
    found = loop(model, DYNAMICS, actuators=2, sensors=1)
    least = min(lqg(system, *pair, DYNAMICS) for pair in sets)
    assert (found.value, found.optimal) == (pytest.approx(least), True)
    closed = found.closed_loop
    covariance = (ct.dlyap if dt else ct.lyap)(closed.A, closed.B @ closed.B.T, method="scipy")
    assert np.vdot(closed.C @ covariance, closed.C) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_of_ideal_devices_holds_for_dynamics_that_amplify(seed):
    A = np.random.default_rng(seed).normal(size=(4, 4)) - np.eye(4)
    system = ct.ss(A, np.eye(4), np.eye(4), 0)

    def cost(chosen):
        plant = system[:, list(chosen)] * ct.append(*[ct.ss(RESONANCE)] * 2)
        return brute.cost(plant.A, plant.B, *[plant.C.T @ plant.C] * 2)

    least = min(map(cost, combinations(range(4), 2)))
    quick = cs.best_inputs(A, count=2, dynamics=RESONANCE, time_limit=0)
    assert 0 < quick.bound <= least
    for design in (
        cs.best_inputs(A, count=2, dynamics=RESONANCE),
        cs.best_sensors(A.T, count=2, dynamics=RESONANCE),
        cs.tradeoff(A, count=2, dynamics=RESONANCE).designs[-1],
    ):
        assert (design.value, design.order) == (pytest.approx(least), 4 + 2 * 2)


def test_the_energy_moves_only_the_models_own_states():
    A = plants.chain(2, damping=0.3)

    def energy(k):
        plant = ct.ss(A, np.eye(4)[:, [k]], np.eye(4), 0) * ct.ss(LAG)
        W = scipy.linalg.solve_continuous_lyapunov(plant.A, -plant.B @ plant.B.T)
        return np.linalg.inv(plant.C @ W @ plant.C.T).trace() / 4

    design = cs.best_inputs(A, count=1, objective="energy", dynamics=LAG)
    assert design.value == pytest.approx(min(map(energy, range(4))))


@pytest.mark.parametrize("signal", ["w", "u"])
def test_the_energy_does_not_count_the_states_of_a_filter(signal):
    A, identity = plants.chain(2, damping=0.3), np.eye(4)
    system = ct.ss(A, identity[:, 2:], identity, 0, inputs=["w", "u"])
    model = cs.as_model(system, disturbances=["w"], filters={signal: LAG})
    offer = {"u2": identity[3]} | {f"x{k}": identity[k] for k in range(4)}
    lag = {"u2": LAG} if signal == "u" else None
    asked = {"objective": "energy", "candidates": offer, "rules": cs.at_least(1, ["u2"])}
    stated = cs.best_inputs(A, count=2, dynamics=lag, **asked)
    assert cs.best_inputs(model, count=1, objective="energy").value == pytest.approx(stated.value)


def test_a_lag_takes_away_the_weight_of_a_direct_term():
    _, model = random_system(0)
    asked = {"count": 1, "candidates": list("ab"), "R": 0, "keep_inputs": False}
    assert cs.best_inputs(model, dynamics={"b": DELAY}, **asked).value < np.inf
    with pytest.raises(cs.ModelError, match="R must be positive for b,"):
        cs.best_inputs(model, dynamics={"b": LAG}, **asked)


def test_a_rate_is_taken_before_the_sensors_dynamics():
    A, w = np.array([[0, 1], [-4, -0.2]]), np.array([[0], [1.0]])
    model = cs.as_model(A, disturbances=w)
    design = cs.best_sensors(model, count=1, forbidden=[0], derivative=True, dynamics=LAG)
    stated = cs.as_model(
        ct.ss(A, w, A[[1]], [[1]], inputs="w", outputs="a"), disturbances=["w"], filters={"a": LAG}
    )
    assert design.value == pytest.approx(cs.best_sensors(stated, count=0).value)


def test_the_states_of_a_filter_are_not_disturbed_weighted_or_on_offer():
    system = ct.ss([[0, 1], [-1, 0]], [[0], [1]], np.zeros((0, 2)), np.zeros((0, 1)), inputs="u")
    model = cs.as_model(system, filters={"u": LAG})
    plain = np.diag([1.0, 1, 0])
    for Q in None, 1, [1, 1], np.eye(2), {0: 1}:
        value = cs.best_inputs(model, count=0, Q=Q, disturbance=Q).value
        assert value == pytest.approx(brute.cost(model.A, model.B, plain, plain))
    with pytest.raises(cs.ModelError, match="only 2 states are on offer"):
        cs.best_inputs(model, count=3)


@pytest.mark.parametrize(
    ("dynamics", "error", "message"),
    [
        (0.5, TypeError, "dynamics must be a TransferFunction"),
        (ct.tf(1, [1, -1]), cs.ModelError, "dynamics must be stable"),
        ({"x": ct.tf([1, 0], 1)}, cs.ModelError, "The dynamics of x must be proper"),
        ({"y": LAG}, cs.ModelError, "Unknown state 'y'"),
    ],
)
def test_bad_dynamics_are_named(dynamics, error, message):
    with pytest.raises(error, match=message):
        cs.best_inputs(cs.as_model([[-1]], states=["x"]), dynamics=dynamics)


@pytest.mark.parametrize("seed", range(2))
def test_a_loop_shares_one_budget_between_its_sides(seed):
    system, model = random_system(seed)
    prices = np.array([[3, 1, 2, 2], [1, 2, 1, 3]])
    some = [x for size in (1, 2) for x in combinations(range(4), size)]
    sets = [x for x in product(some, some) if prices[0, x[0]].sum() + prices[1, x[1]].sum() <= 5]
    found = loop(model, {}, actuators=2, sensors=2, cost=prices[0], sensor_cost=prices[1], budget=5)
    assert found.value == pytest.approx(min(lqg(system, *pair, {}) for pair in sets))
    assert (found.optimal, found.cost <= 5) == (True, True)
    with pytest.raises(cs.InfeasibleError, match="There is one with budget=2"):
        loop(model, {}, actuators=2, sensors=2, cost=prices[0], sensor_cost=prices[1], budget=1)


def test_a_loop_survives_the_loss_of_any_one_device():
    system, model = random_system(3)
    pairs = list(combinations_with_replacement(range(4), 2))
    left = {
        (a, s): lqg(system, a, s, {})
        for singles in [list(combinations(range(4), 1))]
        for a, s in [*product(singles, pairs), *product(pairs, singles)]
    }
    least = min(
        max(*(left[(k,), s] for k in a), *(left[a, (k,)] for k in s))
        for a, s in product(pairs, pairs)
    )
    found = loop(model, {}, actuators=2, sensors=2, failures=1)
    assert (found.value, found.optimal) == (pytest.approx(least), True)


@pytest.mark.parametrize("E", [None, 2 * np.eye(3), np.diag([1.0, 1, 0])])
def test_the_memory_of_a_loop_follows_its_input(E):
    columns = np.random.default_rng(0).normal(size=(3, 2_000)) * [[1], [1], [0]]
    model = cs.as_model(np.eye(3, k=1) - np.eye(3), E=E)
    offers = {"candidates": columns, "sensor_candidates": columns.T}
    str(cs.best_loop(model, actuators=1, sensors=1))  # this loads what is needed
    tracemalloc.start()
    str(cs.best_loop(model, actuators=1, sensors=1, time_limit=0, **offers))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2_000**2 / 3


@pytest.mark.parametrize("asked", [{"count": 20}, {"budget": 20, "cost": np.linspace(1, 2, 24)}])
def test_a_tradeoff_stops_soon_after_its_time_limit_and_says_so(asked, monkeypatch):
    budgets = []
    clock = property(lambda self: budgets.append(self) or self.solves / 10)
    monkeypatch.setattr(Budget, "elapsed", clock)
    curve = cs.tradeoff(plants.chain(12), time_limit=3, **asked)
    assert 30 < max(budget.solves for budget in budgets) <= 40 + 6
    assert "The time ran out" in str(curve)


def test_a_collocated_pair_costs_both_prices_and_fails_as_one():
    eye = np.eye(3)
    A = np.random.default_rng(0).normal(size=(3, 3)) - eye
    prices = np.array([[1, 3, 1], [3, 1, 1]])

    def cost(places):
        system = ct.ss(A, np.c_[eye, eye[:, places]], np.r_[eye, eye[places, :]], 0)
        return brute.lqg(system, 3, 3, eye, np.eye(len(places)), eye, np.eye(len(places)))

    values = {
        places: max(map(cost, combinations(places, size - 1)))
        for size in (2, 3)
        for places in combinations_with_replacement(range(3), size)
        if prices[:, places].sum() <= 8
    }
    options = {"cost": prices[0], "sensor_cost": prices[1], "budget": 8, "failures": 1}
    loop = cs.best_loop(A, actuators=3, sensors=3, collocated=True, **options)
    assert loop.actuators.chosen == loop.sensors.chosen == min(values, key=values.get)
    assert (loop.value, loop.optimal) == (pytest.approx(min(values.values())), True)


def test_a_singular_weight_names_the_sensors_at_fault_when_they_have_dynamics():
    inputs, outputs = ["w"], ["z", "a", "b"]
    system = ct.ss(-1, 1, [[1], [1], [2]], [[0], [1], [1]], inputs=inputs, outputs=outputs)
    model = cs.as_model(system, disturbances="w", performance="z")
    options = {"sensor_candidates": ["a", "b"], "sensor_dynamics": DELAY, "RN": 0}
    with pytest.raises(cs.ModelError, match="RN must be positive for a, b"):
        cs.best_loop(model, actuators=1, sensors=2, **options)
