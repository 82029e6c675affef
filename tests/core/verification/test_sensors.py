"""Observability in its own words, sensed targets against exact ranks, and verifying a choice."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.core.candidates import oriented
from ctrlstruct.core.verification.rank import rank_of
from ctrlstruct.core.verification.round_off import check_round_off
from ctrlstruct.core.verification.targets import SensedTargets
from ctrlstruct.support.side import SENSORS
from tests import plants

LEAKS = cs.as_model([[0, 1, 1], [0, 0, 0], [0, 0, 0]], states=["level", "leak1", "leak2"])
TANKS = np.array([[-0.4 / 3, 0.4 / 7], [0.4 / 3, -0.4 / 7]]), [1 / 3, -1 / 7]
CONTROL_WORDS = "controllable", "stabilizable", "actuate", "LQR", "steer", "_inputs", "reach"


def text(result):
    return " ".join(str(result).split())


def rank(*rows):
    return sympy.polys.matrices.DomainMatrix.from_Matrix(sympy.Matrix(np.vstack(rows))).rank()


def determined(A, C, F, Bw, Dw, G):
    """The targets less the rank that they add to the map from x(0) and w to y(0), ..., y(n)."""
    state, rows = np.eye(len(A), len(A) + (len(A) + 1) * Bw.shape[1], dtype=int).astype(object), []
    for k in range(len(A) + 1):
        w = np.eye(Bw.shape[1], state.shape[1], len(A) + k * Bw.shape[1], dtype=int)
        if not k:
            wanted = F @ state + G @ w
        rows.append(C @ state + Dw @ w)
        state = A @ state + Bw @ w
    return len(F) - rank(*rows, wanted) + rank(*rows)


@pytest.mark.parametrize("unknown_inputs", [False, True])
def test_sensed_targets_agree_with_the_definition(unknown_inputs):
    rng, verdicts = np.random.default_rng(0), []

    def draw(*shape, density=0.35):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < density)

    for case in range(80):
        n = 2 + case % 4
        A, Bw, C = draw(n, n), draw(n, 1, density=0.6), draw(2, n, density=0.6)
        Dw, G = draw(2, 1, density=0.2), draw(2, 1, density=0.2) * (case % 2)
        states = rng.choice(n, 2, replace=False)
        F = draw(2, n, density=0.6) if case % 2 else np.eye(n, dtype=int)[states]
        E = np.eye(n, dtype=int) + np.triu(draw(n, n), 1) * (case % 3 == 0)
        system = cs.as_model(E @ A, E @ Bw, C=np.vstack([C, F]), E=E if case % 3 == 0 else None)
        object.__setattr__(system, "D", np.vstack([Dw, G]))
        model = cs.as_model(system, disturbances="u[0]", performance=["y[2]", "y[3]"])
        dual = oriented(model, SENSORS)
        goal = SensedTargets.of(dual, "outputs" if case % 2 else states, unknown_inputs)
        expected = determined(A, C, F, *(unknown_inputs * M for M in (Bw, Dw, G)))
        assert rank_of(dual, goal).value == expected
        assert (check_round_off(dual, None, SENSORS, goal).holds is True) == (expected == 2)
        verdicts.append(expected == 2)
    assert 0.15 < np.mean(verdicts) < 0.85


def test_large_sparse_models_count_their_determined_targets():
    chain = sp.eye_array(400, k=1, format="csr")  # each state sees the next
    C = np.eye(400)[[200]]
    for targets, expected in ([200, 399], 2), ([0, 300], 1), ([0], 0), ([0, 1, 250], 1):
        assert cs.kalman_rank(chain, sensors=True, C=C, targets=targets) == expected


def test_determining_a_target_is_not_the_dual_of_steering_it():
    gauged = cs.as_model(LEAKS, C=[1, 0, 0])
    assert cs.verify(cs.dual(gauged), targets="leak1")
    report = cs.verify(gauged, sensors=True, targets="leak1")
    assert (report.passed, report.observable, report.controllable) == (False, False, None)
    assert "cannot all be determined" in text(report)
    assert "target_sensors" in text(report)
    assert cs.verify(LEAKS, sensors=True, C=[[1, 0, 0], [0, 0, 1]], targets="leak1").observable


def test_a_target_that_only_round_off_determines_fails():
    A, C = TANKS
    report = cs.verify(A, sensors=True, C=C, targets=0)
    assert (report.passed, report.nominal_rank, report.observable) == (True, 1, False)


@pytest.mark.parametrize(
    ("A", "C", "options"),
    [
        ([[0, 1], [-2, -3]], [1, 0], {}),
        ([[0, 1], [0, -1]], [0, 1], {}),
        (-np.eye(2), [1, 1], {}),
        (*TANKS, {}),
        ([[0, 0], [np.sin(np.pi), 0]], [0, 1], {}),
        (np.zeros((2, 2)), np.eye(2), {"failures": 1}),
        (plants.pendulums(7).T, cs.augment(plants.pendulums(7)).B.T, {}),
    ],
)
def test_sensors_get_the_verdicts_of_the_dual_in_their_own_words(A, C, options):
    model = cs.as_model(A, C=C)
    report = pickle.loads(pickle.dumps(cs.verify(model, sensors=True, trials=2, **options)))
    dual, margins = cs.verify(cs.dual(model), trials=2, **options), report.margins
    assert (report.observable, report.detectable) == (dual.controllable, dual.stabilizable)
    assert (report.ranks, report.effort) == (dual.ranks, dual.effort)
    assert (dual.observable, dual.detectable, report.stabilizable) == (None, None, None)
    assert cs.kalman_rank(A, sensors=True, C=C) == cs.kalman_rank(cs.dual(model))
    assert report.sample(0)[1].shape[1] == len(A)
    assert not [word for word in CONTROL_WORDS if word in text(report) + text(margins)]
    assert margins.to_pandas()["unobservable"].sum() == len(margins.unobservable)


def test_the_states_of_an_unobservable_mode_are_the_models_own_despite_e():
    E = np.array([[1.0, 0], [5, 1]]).T
    model = cs.as_model(E @ np.diag([-1, -2]), C=[1, 0], E=E, states=["seen", "hidden"])
    assert "in states: hidden detectable" in text(cs.controllability_margins(model, sensors=True))


def test_known_disturbances_are_named():
    windy = cs.as_model([[0, 1], [0, 0]], C=[1, 0], disturbances=[0, 1])
    for call in cs.verify, cs.controllability_margins:
        assert "taken as known: w[0]" in text(call(windy, sensors=True))
        assert "as known" not in text(call(windy))


def test_a_selection_is_verified_for_its_purpose_beside_the_plants_own_signals():
    plant = cs.as_model(np.zeros((2, 2)), [1, 0], C=[0, 1])
    assert cs.verify(plant, cs.minimum_inputs(plant)).controllable
    assert cs.verify(plant, cs.minimum_sensors(plant)).observable
    spares = cs.minimum_inputs(plant, failures=1)
    assert "survives" in text(cs.verify(plant, spares))
    assert cs.verify(plant.A, spares).vital == (("u_0",),)
    with pytest.raises(ValueError, match="actuators"):
        cs.verify(plant, spares, sensors=True)
    with pytest.raises(TypeError, match="not Diagnosis"):
        cs.verify(plant, cs.diagnose(plant))


@pytest.mark.parametrize(("count", "is_weak"), [(2, False), (4, False), (8, True)])
def test_the_advice_on_gains_does_not_depend_on_units(count, is_weak):
    model, rng = cs.augment(plants.pendulums(count)), np.random.default_rng(0)
    for _ in range(4):
        units, rate, force = 2.0 ** rng.integers(-14, 14, 2 * count), *10 ** rng.uniform(-7, 7, 2)
        A, B = rate * model.A * units / units[:, None], force * model.B / units[:, None]
        answer = text(cs.verify(A, B, trials=1))
        assert ("best_inputs" in answer) == is_weak
        assert answer.startswith("Passed") != is_weak


def test_a_choice_fails_on_a_model_that_lacks_what_it_was_chosen_for():
    distinct, twins, both = np.diag([-1, -2]), -np.eye(2), {"both": [1, 1]}
    for choose in cs.nominal_inputs, cs.nominal_sensors:
        found = choose(distinct, candidates=both)
        assert cs.verify(distinct, found)
        assert text(cs.verify(twins, found)).startswith("Failed")
    assert cs.verify(twins, cs.minimum_inputs(distinct, candidates=both))
    chain = np.eye(3, k=-1)
    strong = cs.strong_inputs(chain)
    assert cs.verify(chain, strong)
    branching = [[0, 0, 0], [1, 1, 0], [1, 0, 2]]
    assert cs.verify(branching, strong).controllable
    assert not cs.verify(branching, strong)
    fork = [[0, 0, 0], [1, 0, 0], [1, 0, 0]]
    assert cs.verify(fork, cs.target_inputs(fork, targets=[0, 1])).full_rank == 2


def test_a_design_needs_only_to_stabilise():
    A = np.diag([1.0, -1, -2])
    loop = cs.best_loop(A, actuators=1, sensors=1)
    report = pickle.loads(pickle.dumps(cs.verify(A, loop)))
    assert (report.passed, report.stabilizable, report.detectable) == (True, True, True)
    assert (report.controllable, report.observable) == (False, False)
    assert text(report).startswith("Passed: the model is stabilizable and detectable.")
    assert text(cs.verify(np.diag([1, 1, -2]), loop)).startswith("Failed")
    spares = cs.best_sensors(A, count=2, failures=1)
    assert (bool(cs.verify(A, spares)), cs.verify(A, spares).vital) == (True, ())
    assert not cs.verify(A, loop.sensors, failures=1)


def test_a_failure_takes_all_channels_of_a_device():
    units = {"a": np.eye(2), "b": [[1, 2], [3, 4]]}
    found = cs.minimum_sensors(np.zeros((2, 2)), candidates=units)
    report = cs.verify(np.zeros((2, 2)), found, failures=1)
    assert [len(lost) for lost in report.vital] == [2]


def test_tol_drops_the_noise_of_candidates_but_not_a_chosen_state():
    stiff = [[0, 5], [-4, -1]]
    assert cs.verify(stiff, cs.minimum_inputs(stiff, tol=2), tol=2).controllable
    faint = cs.minimum_inputs(np.diag([-1, -2]), candidates={"both": [1, 1e-9]})
    assert not cs.verify(np.diag([-1, -2]), faint, tol=1e-6)


def windy_cart():
    """A cart and its heading, with a coloured wind on the cart alone."""
    import control

    A = [[0, 1, 0], [0, -1, 0], [0, 0, 0]]
    signals = {"inputs": ["push", "turn", "wind"], "outputs": ["gps"]}
    cart = control.ss(A, [[0, 0, 0], [1, 0, 1], [0, 1, 0]], [1, 0, 0], 0, **signals)
    return cs.as_model(cart, disturbances="wind", filters={"wind": control.tf(1, [3, 1])})


def test_the_filter_of_a_disturbance_need_not_be_controlled():
    windy = windy_cart()
    report = cs.verify(windy, cs.minimum_inputs(windy))
    assert (report.controllable, report.full_rank, cs.kalman_rank(windy)) == (True, 3, 3)


def test_a_mode_that_a_design_left_out_is_explained():
    windy = windy_cart()
    report = cs.verify(windy, cs.best_sensors(windy, count=1))
    assert report.detectable is False
    assert "This test counts every mode." in text(report)


def test_a_sensor_with_several_channels_is_lost_by_its_name():
    A, units = np.diag([-1, -2]), {"bus": np.eye(2)}
    report = cs.verify(A, cs.minimum_sensors(A, candidates=units), failures=1)
    assert "any one sensor: bus cannot be spared" in text(report)
    assert report.vital == (("bus[0]", "bus[1]"),)


def test_a_filter_is_weighed_by_its_noises():
    assert "for QN = I and RN = I" in text(cs.verify([[1]], sensors=True, C=[1]))
