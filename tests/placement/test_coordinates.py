"""Names mean the same in every argument: coordinates as places, pairs, and named signals."""

import control as ct
import numpy as np
import pandas as pd
import pytest

import ctrlstruct as cs

K = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]])
FLOORS = ["f1", "f2", "f3"]
TOWER = cs.from_second_order(np.diag([1, 2, 3]), K, damping=np.eye(3) / 9, coordinates=FLOORS)
LAG = ct.tf(1, [5, 1])


@pytest.mark.parametrize("stem", ["minimum", "nominal", "strong", "target", "best"])
@pytest.mark.parametrize("devices", ["inputs", "sensors"])
@pytest.mark.parametrize("floor", [0, 2])
def test_a_coordinate_is_a_place_in_every_call(stem, devices, floor):
    call = getattr(cs, f"{stem}_{devices}")
    options = {"targets": FLOORS} if stem == "target" else {}
    others = [name for name in FLOORS if name != FLOORS[floor]]
    prices = np.where(np.arange(3) == floor, 1, np.inf)
    for given in (
        {"forbidden": others},
        {"forbidden": prices > 1},
        {"cost": dict.fromkeys(others, np.inf)},
        {"cost": prices},
    ):
        assert {name[:2] for name in call(TOWER, **options, **given).chosen} == {FLOORS[floor]}


@pytest.mark.parametrize(
    ("call", "argument", "value", "states"),
    [
        (cs.best_inputs, "R", 50, ["f3_dot"]),
        (cs.best_inputs, "dynamics", LAG, ["f3_dot"]),
        (cs.best_sensors, "RN", 50, ["f3", "f3_dot"]),
        (cs.best_sensors, "dynamics", LAG, ["f3", "f3_dot"]),
    ],
)
def test_a_value_by_coordinate(call, argument, value, states):
    def cost(given):
        return call(TOWER, count=2 * len(states) + 1, **{argument: given}).value

    assert cost({"f3": value}) == cost(dict.fromkeys(states, value)) != cost({})
    if value is not LAG:
        assert cost([1, 1, value]) == cost({"f3": value})


def test_positions_and_rates_can_be_told_apart():
    def allowed(**options):
        every = cs.best_sensors(TOWER, budget=100, **options)
        return " ".join(every.chosen)

    assert allowed(forbidden="f3") == "f1 f2 f1_dot f2_dot"
    assert allowed(forbidden=FLOORS) == "f1_dot f2_dot f3_dot"
    assert allowed(forbidden=["f3", "f1_dot"]) == "f1 f2 f2_dot f3_dot"
    assert allowed(forbidden=np.arange(6) == 2) == "f1 f2 f1_dot f2_dot f3_dot"
    assert allowed(cost={"f3": np.inf, "f3_dot": 1}) == "f1 f2 f1_dot f2_dot f3_dot"
    assert allowed(rules=cs.at_most(0, ["f1", "f2"])) == "f3 f3_dot"
    with pytest.warns(UserWarning, match="names every coordinate"):
        assert cs.minimum_inputs(TOWER, forbidden=FLOORS).chosen == cs.minimum_inputs(TOWER).chosen


def test_a_coordinates_velocity_is_the_one_in_its_equation():
    A = [[0, 0, 0, 1], [0, 0, 1, 0], [1, -2, 0, 0], [-2, 1, 0, 0]]
    model = cs.as_model(A, states=["x", "y", "vy", "vx"], kinematic=True)
    assert [cs.minimum_inputs(model, forbidden=x).chosen for x in "xy"] == [("vy",), ("vx",)]


@pytest.mark.parametrize(
    "offer",
    [
        [[0, -1, 2]],
        {"drift": [0, -1, 2]},
        {"drift": {"f3": 2, "f2": -1}},
        pd.DataFrame({"f3": [2], "f2": [-1]}, ["drift"]),
    ],
)
def test_a_candidate_over_coordinates_is_a_force_or_a_displacement(offer):
    rows = cs.minimum_sensors(TOWER, candidates=offer).output_matrix()
    assert rows.tolist() == [[0, -1, 2, 0, 0, 0]]
    columns = offer if isinstance(offer, dict) else np.transpose(offer)
    assert cs.minimum_inputs(TOWER, candidates=columns).input_matrix().T.tolist() == [
        [0, 0, 0, 0, -1, 2]
    ]


def test_disturbances_and_performance_outputs_by_name():
    model = cs.as_model(
        TOWER,
        disturbances={"wind": [1, 2, 3], "crowd": {"f2": 1}, "ground": {"f1": 1, "f1_dot": 0}},
        performance={"roof": {"f3": 1}, "rates": np.eye(6)[4:]},
    )
    assert model.disturbances == model.inputs == ("wind", "crowd", "ground")
    assert model.performance == model.outputs == ("roof", "rates[0]", "rates[1]")
    assert model.B.T.tolist() == [[0, 0, 0, 1, 2, 3], [0, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0, 0]]
    assert model.C.tolist() == np.eye(6)[[2, 4, 5]].tolist()
    with pytest.raises(cs.ModelError, match=r"In disturbances: .*'wind' is ambiguous"):
        cs.as_model(model, disturbances={"wind": [1, 1, 1]})
    with pytest.raises(cs.ModelError, match="In performance: The output 'roof' must have length"):
        cs.as_model(TOWER, performance={"roof": [1, 1]})


@pytest.mark.parametrize("options", [{}, {"local": True}, {"forbidden_sensors": "c"}])
@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_collocated_devices_are_paired_by_name(options, kind):
    braces = dict(zip("abc", np.eye(6)[3:], strict=True))

    def loop(order):
        gauges = {name: braces[name] for name in order}
        return cs.best_loop(
            TOWER,
            actuators=2,
            sensors=2,
            candidates=braces,
            sensor_candidates=gauges if kind is dict else kind(gauges).set_axis(TOWER.states).T,
            collocated=True,
            RN={"a": 0.1},
            **options,
        )

    turned, expected = loop("cab"), loop("abc")
    assert turned.sensors.chosen == turned.actuators.chosen == expected.sensors.chosen
    assert ["cab"[k] for k in turned.sensors.indices] == list(turned.sensors.chosen)
    assert turned.pairs == expected.pairs
    assert np.allclose(turned.closed_loop.A, expected.closed_loop.A)
    assert str(turned) == str(expected)


def test_the_models_own_signals_are_paired_by_name():
    B, C = np.eye(2), np.eye(2)[::-1]
    plant = ct.ss([[-1, 2], [0, 1]], B, C, 0, inputs=["a", "b"], outputs=["b", "a"])
    options = {"collocated": True, "local": True}
    offers = {"candidates": ["a", "b"], "sensor_candidates": ["b", "a"]}
    assert cs.best_loop(plant, actuators=1, sensors=1, **offers, **options).pairs == (("b", "b"),)
    own = cs.best_loop(plant, actuators=0, sensors=0, **options)
    assert sorted(own.pairs) == [("a", "a"), ("b", "b")]


def test_namesakes_that_are_not_paired_get_a_warning():
    u, y = (dict(zip(names, np.eye(6)[3:5], strict=True)) for names in ("ab", "bc"))
    with pytest.warns(UserWarning, match="not paired with their namesakes: b"):
        cs.best_loop(
            TOWER, actuators=1, sensors=1, candidates=u, sensor_candidates=y, collocated=True
        )


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("candidates", {"a": [1, 2]}),
        ("sensor_candidates", {"a": [1, 2]}),
        ("sensor_candidates", np.zeros((1, 6))),
        ("sensor_candidates", ["a"]),
        ("sensor_candidates", 3),
        ("forbidden_sensors", "f4"),
        ("sensor_cost", {"f4": 1}),
        ("sensor_rules", cs.at_most(1, "f4")),
        ("sensor_dynamics", {"f4": LAG}),
    ],
)
def test_an_error_names_its_argument(argument, value):
    with pytest.raises((cs.ModelError, TypeError), match=f"^In {argument}:"):
        cs.best_loop(TOWER, actuators=1, sensors=1, **{argument: value})


def test_errors_name_derivative_and_the_shorter_form():
    with pytest.raises(cs.ModelError, match=r"^In derivative: Unknown state 'f4'"):
        cs.best_sensors(TOWER, count=1, derivative="f4")
    for given in [1, 2], {"wind": [1, 2]}:
        with pytest.raises(cs.ModelError, match="or 3, one for each coordinate"):
            cs.as_model(TOWER, disturbances=given)


@pytest.mark.parametrize("kinematic", [True, FLOORS])
@pytest.mark.parametrize("wind", [[0, 1, 0], {"wind": {"f2": 1}}, pd.Series({"f2": 1})])
def test_marks_tell_the_coordinates_in_the_call_that_sets_them(kinematic, wind):
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-K, -np.eye(3)]])
    signals = {"disturbances": wind, "performance": wind}
    model = cs.as_model(A, states=TOWER.states, kinematic=kinematic, **signals)
    assert model.B.T.tolist() == [[0, 0, 0, 0, 1, 0]]
    assert model.C.tolist() == [[0, 1, 0, 0, 0, 0]]


def test_names_of_states_add_a_disturbance_on_each():
    model = cs.as_model(TOWER, disturbances=["f3", "f1"])
    assert model.disturbances == ("w_f3", "w_f1")
    assert model.B.T.tolist() == np.eye(6)[[5, 3]].tolist()
    assert cs.as_model(model, disturbances="w_f1").inputs == model.inputs


@pytest.mark.parametrize("argument", ["RN", "cost", "dynamics"])
@pytest.mark.parametrize("named", [FLOORS, ["f3", "f1_dot"]])
def test_values_that_tell_positions_from_rates_stay_with_their_sensors(argument, named):
    unmarked = cs.as_model(TOWER, kinematic=False)
    given = {argument: dict.fromkeys(named, LAG if argument == "dynamics" else 3)}
    found, expected = (cs.best_sensors(x, budget=5, **given) for x in (TOWER, unmarked))
    assert (found.chosen, found.value) == (expected.chosen, pytest.approx(expected.value))


def test_the_rate_of_an_output_with_feedthrough_is_that_of_its_states():
    plant = ct.ss(-2, 3, 5, 7)
    design = cs.best_sensors(plant, count=1, candidates=["y[0]"], derivative=True)
    with pytest.warns(UserWarning, match="feedthrough D u"):
        fitted = cs.augment(plant, design)
    assert (fitted.C[0, 0], fitted.D[0, 0]) == (5 * -2, 5 * 3)
