"""Roles, rules, operating points and the whole loop give the library's answers."""

import random
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.cli.places import Spellings, read_places
from tests.files.test_damage import damaged

A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.1, 0], [1, -3, 0, -0.1]])
B = np.array([[0, 0, 0], [0, 0, 0], [1, 0, 0.5], [0, 2, -1]])
STATES = ["x1", "x2", "v1", "v2"]
SIGNALS = {"inputs": ["left", "right", "gust"], "outputs": ["near", "tip"]}
PLANT = ct.ss(A, B, np.eye(2, 4), 0, states=STATES, **SIGNALS)
ROLES = {"disturbances": ["gust"], "performance": ["tip"]}
WITH_ROLES = "plant.mat --disturbances gust --performance tip"

NODES = list("abcdef")
ROD = cs.as_model(np.eye(6, k=1) + np.eye(6, k=-1) - np.diag([1, 2, 2, 2, 2, 3]), states=NODES)
X, COSTS = [0, 1, 2, 3, 4, 5], [5, 4, 1, 1, 2, 1]
PLACES = """node,x (m),Price,zone
f,5,1,east
a,0,5,west
b,1,4,west
c,2,1,west
d,3,1,east
e,4,2,east
"""


@pytest.fixture(autouse=True)
def files(run):
    cs.save(PLANT, "plant.mat")
    cs.save(ROD, "rod.npz")
    Path("places.csv").write_text(PLACES)


def test_a_disturbance_is_not_an_actuator(run):
    cs.save(ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0, inputs=["pump", "rain"]), "two.mat")
    assert run("check two.mat").status == 0
    assert run("check two.mat --disturbances rain").status == 1
    done = run(
        "inputs two.mat --disturbances rain --ignore-inputs --verify --output out.csv --json"
    )
    assert (done.status, done.json["count"], cs.load("out.csv").disturbances) == (0, 2, ("rain",))


def test_roles_from_files_and_from_variables(run):
    Path("bw.csv").write_text("state,wind\nx1,0\nx2,0\nv1,0.5\nv2,-1\n")
    Path("cz.csv").write_text("0,1,0,0\n")
    cs.save(cs.as_model(A, states=STATES), "bare.mat")
    scipy.io.savemat("all.mat", {"A": A, "Bw": B[:, 2:], "Cz": [[0, 1, 0, 0]]})
    expected = cs.best_inputs(cs.as_model(A, disturbances=B[:, 2], performance=[0, 1, 0, 0]))
    for words in (
        "bare.mat --disturbances bw.csv --performance cz.csv --output out.mat",
        "all.mat --select disturbances=Bw --select performance=Cz",
    ):
        assert run(f"best {words} --json").json["value"] == pytest.approx(expected.value)
    assert cs.load("out.mat").disturbances == ("wind",)


def test_kinematic(run):
    assert run("best plant.mat --ignore-inputs --count 2 --json").json["states"] == ["x1", "x2"]
    for flag in "--kinematic", "--kinematic x1,x2":
        found = run(f"best plant.mat --ignore-inputs --count 2 {flag} --json").json
        assert found["states"] == ["v1", "v2"]


def test_a_count_of_zero_judges_the_models_own_hardware(run):
    found = run(f"best {WITH_ROLES} --count 0 --json").json
    P = ct.lqr(A, B[:, :2], np.diag([0, 1, 0, 0]), np.eye(2))[1]
    assert (found["chosen"], found["value"]) == ([], pytest.approx(B[:, 2] @ P @ B[:, 2]))
    assert (found["order"], found["error"]) == (4, 0)


def test_a_reduced_design_states_its_order_and_error(run):
    n = 2100
    A = sp.diags_array([1.0, -3, 1], offsets=[-1, 0, 1], shape=(n, n))
    point = np.eye(1, n, 10)
    cs.save(cs.as_model(A, point.T, disturbances=point.T, performance=point), "long.npz")
    found = run("best long.npz --count 0 --json").json
    b = point.T[:60]  # the far end of the rod does not matter
    P = ct.lqr(A.tocsr()[:60, :60].toarray(), b, b @ b.T, 1)[1]
    assert found["value"] == pytest.approx(P[10, 10], rel=1e-4)
    assert (found["order"] < 100, found["error"] < 1e-4, found["optimal"]) == (True, True, False)


def test_weights_and_rates_of_sensors(run):
    Path("q.csv").write_text("tip,9\n")
    words = f"best {WITH_ROLES} --sensors --count 1 --Q q.csv --QN 2 --derivative v1,v2 --json"
    plant = cs.as_model(PLANT, **ROLES)
    expected = cs.best_sensors(plant, count=1, Q=9, QN=2, derivative=["v1", "v2"])
    assert run(words).json["value"] == pytest.approx(expected.value)
    assert expected.value != pytest.approx(cs.best_sensors(plant, count=1, Q=9, QN=2).value)


def test_the_saved_plant_and_controller_close_the_loop(run):
    words = "--actuators 1 --sensors 1 --candidates all --ignore-outputs --forbid-sensors x2"
    found = run(f"loop {WITH_ROLES} {words} --output p.mat --controller k.csv --json").json
    assert (found["actuators"]["count"], found["optimal"]) == (1, True)
    assert found["sensors"]["chosen"] != ["x2"]
    plant, controller = (cs.load(name).to_statespace() for name in ("p.mat", "k.csv"))
    assert found["controller"]["B"] == controller.B.tolist()
    (u,), (y,) = controller.output_labels, controller.input_labels
    noisy = ct.ss(
        controller.A, np.tile(controller.B, 2), controller.C, 0, inputs=[y, "v"], outputs=u
    )
    closed = ct.interconnect([plant, noisy], inputs=["gust", "v"], outputs=["tip", u])
    assert ct.norm(closed, 2) ** 2 == pytest.approx(found["value"])


def test_a_loop_keeps_the_rules_of_each_side(run):
    words = "--places places.csv --at-most west=0 --sensor-spacing 4 --plot map.svg --table t.csv"
    found = run(f"loop rod.npz --actuators 1 --sensors 2 {words} --json").json
    rules = {"rules": [cs.at_most(0, list("abc"))], "sensor_rules": [cs.min_spacing(4, X)]}
    expected = cs.best_loop(ROD, actuators=1, sensors=2, **rules)
    assert tuple(found["actuators"]["chosen"]) == expected.actuators.chosen == ("d",)
    assert tuple(found["sensors"]["chosen"]) == expected.sensors.chosen
    assert found["disk_margin"] == pytest.approx(expected.disk_margin)
    assert "actuator,d,True" in Path("t.csv").read_text(encoding="utf-8")
    assert "<svg" in Path("map.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "asked"),
    [
        ("--budget 3", {"budget": 3}),
        ("--count 2 --spacing 3", {"count": 2, "rules": [cs.min_spacing(3, X)]}),
        ("--count 2 --at-most west=1", {"count": 2, "rules": [cs.at_most(1, list("abc"))]}),
        ("--count 2 --at-most zone=1", {"count": 2, "rules": [cs.at_most(1, list("abc"))]}),
        ("--count 2 --at-least e,f=2", {"count": 2, "rules": [cs.at_least(2, ["e", "f"])]}),
    ],
)
def test_rules(run, words, asked):
    found = run(f"best rod.npz --places places.csv {words} --json").json
    expected = cs.best_inputs(ROD, cost=COSTS, **asked)
    assert (tuple(found["chosen"]), found["cost"]) == (expected.chosen, expected.cost)
    assert expected.chosen != cs.best_inputs(ROD, count=len(expected)).chosen


def test_the_tradeoff_by_price(run):
    found = run("tradeoff rod.npz --places places.csv --budget 3 --table t.csv --json").json
    expected = cs.tradeoff(ROD, cost=COSTS, budget=3)
    assert (found["costs"], found["values"]) == ([*expected.costs], pytest.approx(expected.values))
    last = Path("t.csv").read_text(encoding="utf-8").splitlines()[-1]
    assert last.endswith(f'"{", ".join(expected.designs[-1].chosen)}"')


def test_a_structure_has_a_place_for_each_coordinate(run):
    K = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    for name, matrix in {"k": K, "m": np.diag([1, 2, 3, 4]), "d": 0.1 * K}.items():
        np.save(name, matrix)
    Path("x.csv").write_text("x\n0\n1\n2\n3\n")
    words = "k.npy --M m.npy --damping d.npy --count 2 --places x.csv --spacing 3 --plot map.png"
    assert run(f"best {words} --json").json["indices"] == [4, 7]
    Path("x.csv").write_text("node,x\n1,0\n2,1\n3,2\n4,3\n")
    assert "count from 0" in run(f"best {words}").err


def test_half_of_a_symmetric_stiffness(run):
    K = np.array([[2.0, -1], [-1, 2]])
    for name, matrix in {"k": K, "half": np.triu(K), "m": np.eye(2)}.items():
        np.save(name, matrix)
    whole = run("inputs k.npy --M m.npy --forbid 3 --json")
    assert run("inputs half.npy --M m.npy --forbid 3 --json --symmetric") == whole
    assert run("inputs half.npy --M m.npy --forbid 3 --no-symmetric").status == 1
    assert "-symmetric" in run("inputs half.npy --M m.npy").err


def test_a_rule_that_binds_is_named_by_its_group(run):
    assert (
        "at most 1 of west\n"
        in run("best rod.npz --places places.csv --count 2 --at-most zone=1").out
    )


@pytest.mark.parametrize(
    ("words", "heading", "word", "same"),
    [
        ("best --count 2 --at-most", "Side", "side=1", "zone=1"),
        ("best --count 2 --at-least", "side", "SIDE=1", "zone=1"),
        ("best --count 2 --at-most", "Rod Side (W/E)", "rod side=1", "zone=1"),
        ("best --count 2 --at-most", "Fla\u0308che", "fl\xe4che=1", "zone=1"),
        ("loop --actuators 1 --sensors 1 --sensor-at-most", "zone", "West=0", "west=0"),
    ],
)
def test_a_group_is_found_however_it_is_typed(run, words, heading, word, same):
    command, _, flag = words.rpartition(" ")
    command += " rod.npz --places places.csv --json"
    expected = run(command, flag, same)
    assert expected != run(command)
    Path("places.csv").write_text(PLACES.replace("zone", heading), encoding="utf-8")
    assert run(command, flag, word) == expected


def test_what_is_typed_exactly_comes_first(run):
    Path("places.csv").write_text(PLACES.replace("east", "A"))
    command = "best rod.npz --count 1 --places places.csv --json --at-least"
    assert run(command, "a=1").json["chosen"] == ["a"]
    assert run(command, "A=1").json["chosen"] == ["d"]


def test_several_files_are_operating_points(run):
    hot = cs.as_model(ROD.A + np.diag([0, 0, 0, 0, 0, 2.5]), states=NODES)
    cs.save(hot, "hot.csv")
    points = {"rod.npz": ROD, "hot.csv": hot}
    found, expected = (
        run("best rod.npz hot.csv --count 1 --json").json,
        cs.best_inputs(points, count=1),
    )
    assert {name: point["value"] for name, point in found["points"].items()} == pytest.approx(
        {name: point.value for name, point in expected.points.items()}
    )
    done = run("loop rod.npz hot.csv --actuators 1 --sensors 1 --collocated")
    assert (done.status, "worst point:" in done.out) == (0, True)


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_table_of_places_gives_a_table_or_an_error():
    rng, errors = random.Random(0), []
    for _ in range(300):
        Path("places.csv").write_bytes(damaged(PLACES.encode(), rng))
        try:
            read_places("places.csv", Spellings(ROD.names), None)
        except cs.ModelError as error:
            errors.append(str(error))
    assert errors
    assert all(error.startswith("places.csv: ") for error in errors)


def test_rules_in_conflict_are_infeasible(run):
    done = run("best rod.npz --count 2 --at-least a=1 --at-most a,b=0 --json")
    assert (done.status, list(done.json), "at most 0 of a, b" in done.err) == (
        1,
        ["infeasible"],
        True,
    )


@pytest.mark.parametrize(
    ("places", "words", "message"),
    [
        (PLACES, "--at-most wets=1", "The groups are 'west', 'east', under 'zone'"),
        ("node,Bus,BUS\na,1,1\nb,1,2\n", "--at-most bus=1", "ambiguous"),
        ("node,bus,bus\na,1,1\nb,1,2\n", "--at-most bus=1", "ambiguous"),
        (PLACES, "--at-most west", "not GROUP=K"),
        (PLACES.replace("west", "a"), "--at-most a=1", "ambiguous"),
        (PLACES.replace("4,west", "4,West"), "--at-most west=1", "differ only in spelling"),
        (PLACES + "g,6,1,east\n", "", "line 8: Unknown state 'g'"),
        (PLACES + "a,6,1,east\n", "", "line 8: The state a is listed twice"),
        (PLACES.replace("b,1,", "b,near,"), "", "line 4: 'near'"),
        (PLACES.replace("b,1,4,west\n", ""), "", "no price for b"),
        ("node,x\na,0\n", "--spacing 1", "no finite point for b"),
        ("node,zone\na,west\n", "--spacing 1", "a column x"),
        ("a,0\nb,1\n", "", "under a header"),
        (PLACES, "--table places.csv", "would overwrite"),
        (PLACES, "--derivative", "--derivative needs --sensors"),
        (PLACES, "--disturbances gust", "neither a file nor one of the model's inputs"),
    ],
)
def test_bad_input(run, places, words, message):
    Path("places.csv").write_text(places)
    done = run(f"best rod.npz --count 2 --places places.csv {words}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert Path("places.csv").read_text() == places
