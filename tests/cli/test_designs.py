"""The commands for hardware, performance and targets give the library's answers."""

from pathlib import Path

import control as ct
import numpy as np
import pytest

import ctrlstruct as cs

A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, -0.1, 0], [1, -3, 0, -0.1]])
B = np.array([[0, 0, 0], [0, 0, 0], [1, 0, 1], [0, 2, -1]])
STATES = ["x1", "x2", "v1", "v2"]
PLANT = ct.ss(A, B, np.eye(2, 4), 0, states=STATES, inputs=["left", "right", "strut"])
K = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]])
FRAME = cs.from_second_order(np.eye(3), K, damping=0.1 * K, coordinates=["f0", "f1", "f2"])


@pytest.fixture(autouse=True)
def files(run):
    cs.save(FRAME, "frame.npz")
    cs.save(PLANT, "plant.mat")
    Path("offer.csv").write_text("state,push,pull\nv2,0,1\nv1,1,0\nx1,0,0\nx2,0,0\n")
    Path("fork.csv").write_text("source,target\nhub,a\nhub,b\n")
    Path("hub.csv").write_text("1\n0\n0\n")


def test_candidates_by_name_and_from_a_file(run):
    found = run("inputs plant.mat --candidates all --failures 1 --forbid left --json").json
    assert (found["chosen"], found["states"]) == (["right", "strut"], ["v1", "v2"])
    Path("prices.csv").write_text("candidate,cost\npush,3\n")
    words = "--candidates offer.csv --ignore-inputs --cost prices.csv --output out.mat --json"
    assert run(f"inputs plant.mat {words}").json["chosen"] == ["pull"]
    assert (cs.load("out.mat").inputs, cs.load("out.mat").B[3, 0]) == (("pull",), 1)
    found = run("sensors plant.mat --candidates offer.csv --ignore-outputs --forbid pull --json")
    assert found.json["chosen"] == ["push"]


def test_ignoring_inputs_keeps_those_on_offer(run):
    run("inputs plant.mat --candidates strut --ignore-inputs --output out.npz")
    assert cs.load("out.npz").inputs == ("strut",)


def test_best_gives_the_gain_of_the_saved_model(run):
    Path("q.csv").write_text("x2,50\n")
    Path("r.csv").write_text("strut,0.25\n")
    words = "--candidates all --count 1 --Q q.csv --R r.csv --output out.mat --verify --json"
    found = run(f"best plant.mat {words}").json
    design = cs.best_inputs(
        PLANT, candidates=PLANT.input_labels, count=1, Q={"x2": 50}, R={"strut": 0.25}
    )
    assert (tuple(found["chosen"]), found["verification"]["controllable"]) == (design.chosen, True)
    weight = 0.25 if found["chosen"] == ["strut"] else 1
    gain, P, _ = ct.lqr(cs.load("out.mat").to_statespace(), np.diag([1, 50, 1, 1]), weight)
    assert (np.array(found["gain"]), found["value"]) == (
        pytest.approx(gain),
        pytest.approx(np.trace(P)),
    )


@pytest.mark.parametrize("command", ["best", "tradeoff"])
def test_the_covariance_keeps_its_former_name(run, command):
    words = f"{command} plant.mat --count 1 --json"
    assert run(words, "--disturbance", "4") == run(words, "--QN", "4") != run(words)
    assert run(words, "--QN", "4").status == 0
    assert "--disturbance " not in run(f"{command} --help").out


@pytest.mark.parametrize("name", ["r.csv", "r.npy", "column.csv"])
def test_a_weight_may_be_an_array(run, name):
    R = np.diag([2, 3, 4]) + (name != "column.csv") * 0.5
    np.savetxt("r.csv", R, delimiter=",")
    np.savetxt("column.csv", R.diagonal())
    np.save("r.npy", R)
    found = run(f"best plant.mat --count 0 --R {name} --json").json
    assert np.array(found["gain"]) == pytest.approx(ct.lqr(PLANT, np.eye(4), R)[0])


def test_two_rows_of_two_numbers(run):
    Path("q.csv").write_text("1,0\n0,4\n")
    Path("named.csv").write_text("state,x,v\nx,-1,0\nv,0,-1\n")
    words = "--count 1 --Q q.csv --json"
    matrix, table = run(f"best named.csv {words}"), run(f"best twins.csv {words}")
    assert (matrix.json["indices"], matrix.err) == ([1], "")
    assert (table.json["indices"], "a place and its weight" in table.err) == ([0], True)


@pytest.mark.parametrize(
    ("words", "asked"),
    [
        ("--forbid f2", {"forbidden": ["f2"]}),
        ("--at-most f2=0", {"forbidden": ["f2"]}),
        ("--cost top.csv --budget 2", {"cost": {"f2": 50}, "budget": 2}),
        ("--cost floors.csv --budget 2", {"cost": [1, 1, 50], "budget": 2}),
        ("--{R} top.csv", {"{R}": {"f2": 50}}),
        ("--{R} floors.csv", {"{R}": [1, 1, 50]}),
    ],
)
@pytest.mark.parametrize("sensors", [False, True])
def test_a_coordinate_is_a_place(run, words, asked, sensors):
    Path("top.csv").write_text("f2,50\n")
    Path("floors.csv").write_text("1\n1\n50\n")
    call, R = (cs.best_sensors, "RN") if sensors else (cs.best_inputs, "R")
    expected = call(FRAME, count=1, **{key.format(R=R): x for key, x in asked.items()})
    flags = ["--sensors"] if sensors else []
    found = run(f"best frame.npz --count 1 --json {words.format(R=R)}", *flags).json
    assert (tuple(found["chosen"]), found["value"]) == (
        expected.chosen,
        pytest.approx(expected.value),
    )
    assert call(FRAME, count=1).chosen[0].startswith("f2")
    assert not found["chosen"][0].startswith("f2")


@pytest.mark.parametrize(
    "text", ["state,low,high\nf0,1,0\nf2,0,1\nf1,0,-1\n", "low,high\n1,0\n0,-1\n0,1\n"]
)
def test_candidates_may_have_a_row_for_each_coordinate(run, text):
    Path("drifts.csv").write_text(text)
    drifts = {"low": [1, 0, 0], "high": [0, -1, 1]}
    both = "--candidates drifts.csv --sensor-candidates drifts.csv"
    found = run(f"loop frame.npz --actuators 1 --sensors 1 {both} --json").json
    expected = cs.best_loop(
        FRAME, actuators=1, sensors=1, candidates=drifts, sensor_candidates=drifts
    )
    assert found["value"] == pytest.approx(expected.value)


def test_weights_for_a_bare_matrix_go_by_position(run):
    Path("r.csv").write_text("0,100\n")
    assert run("best twins.csv --count 1 --R r.csv --json").json["chosen"] == [1]


def test_sensors_and_the_tradeoff(run):
    found = run("tradeoff plant.mat --sensors --count 2 --RN 0.1 --ignore-outputs --json").json
    curve = cs.tradeoff(PLANT, sensors=True, count=2, RN=0.1, keep_outputs=False)
    assert (found["counts"], found["values"]) == ([1, 2], pytest.approx(curve.values))
    best = run("best plant.mat --sensors --count 2 --RN 0.1 --ignore-outputs --json").json
    assert (best["states"], best["observable"]) == (found["designs"][1]["states"], True)


def test_energy(run):
    found = run("energy plant.mat --json").json
    assert found["worst"] == pytest.approx(1 / np.linalg.eigvalsh(ct.lyap(A, B @ B.T))[0])
    done = run("energy twins.csv --B both.csv --json")
    assert (done.status, done.json["worst"]) == (1, None)
    assert "--horizon" in run("energy chain.csv --B hub.csv").err


def test_verify_reports_every_verdict(run):
    found = run("verify twins.csv --B both.csv --json").json
    assert (found["controllable"], found["stabilizable"]) == (False, True)
    assert run("verify twins.csv --B both.csv --dt 0.1 --json").json["stabilizable"] is False
    done = run("verify chain.csv --B hub.csv --failures 1 --json")
    assert (done.status, done.json["vital"]) == (1, [["u[0]"]])


@pytest.mark.filterwarnings("always")
def test_the_flag_settles_a_doubt_about_the_timebase(run):
    np.savez("sampled.npz", Ad=A, Bd=B)
    assert "read in continuous time" in run("check sampled.npz").err
    assert run("check sampled.npz --dt 0.1").err == ""


def test_targets(run):
    assert run("verify fork.csv --B hub.csv --targets a").status == 0
    assert run("verify fork.csv --B hub.csv --targets a,b").status == 1
    assert run("verify plant.mat --targets outputs --json").json["full_rank"] == 2
    done = run("inputs fork.csv --targets a --forbid a --verify --json")
    assert (done.status, done.json["states"]) == (0, ["hub"])


def test_strong_controllability(run):
    done = run(
        "check twins.csv --B both.csv --strong --counterexample bad.mat --table t.csv --json"
    )
    assert (done.status, done.json["uncontrolled"]["indices"]) == (1, [0, 1])
    assert cs.kalman_rank(cs.load("bad.mat")) == 1
    assert run("check chain.csv --B hub.csv --strong").status == 0
    assert run("inputs twins.csv --B both.csv --strong --json").json["count"] == 1
    Path("weak.csv").write_text("0,0,0\n1,0,0\n0,0,0\n")
    for command, expected in ("inputs", [0, 1]), ("sensors", [0, 2]):
        found = run(f"{command} chain.csv --strong --maybe-zero weak.csv --json").json
        assert (found["states"], found["optimal"]) == (expected, True)


def test_weak_points_and_edges(run):
    found = run("weak-points chain.csv --B hub.csv --json").json
    assert (found["inputs"], found["links"]) == (["u[0]"], [[0, 1], [1, 2]])
    assert run("weak-points fork.csv").status == 1
    assert run("edges fork.csv --json").json == {
        "critical": [],
        "ordinary": [["hub", "a"], ["hub", "b"]],
        "redundant": [],
    }


@pytest.mark.parametrize("words", ["best", "tradeoff --count 2", "energy", "weak-points", "edges"])
def test_every_command_prints_and_draws(run, words):
    done = run(f"{words} plant.mat --plot picture.svg")
    assert (done.status, done.err, bool(done.out)) == (0, "", True)
    assert "<svg" in Path("picture.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("inputs plant.mat --candidates lefft", "Did you mean 'left'"),
        ("inputs plant.mat --candidates missing.csv", "neither a file nor one of"),
        ("inputs plant.mat --candidates offer.csv --output offer.csv", "would overwrite"),
        ("inputs plant.mat --failures -1", "failures must be at least 0"),
        ("inputs plant.mat --nominal --failures 1", "--failures does not go with --nominal"),
        ("inputs plant.mat --targets x1 --failures 1", "does not go with --targets"),
        ("inputs plant.mat --targets x3", "Unknown state"),
        ("inputs plant.mat --rtol 1e-6", "only with --nominal"),
        ("inputs plant.mat --maybe-zero diagonal", "--maybe-zero needs --strong"),
        ("inputs plant.mat --strong --failures 1", "does not go with --strong"),
        ("check plant.mat --strong --maybe-zero mass.csv", "named and ordered as in A"),
        ("best plant.mat --RN 2", "--RN needs --sensors"),
        ("best plant.mat --sensors --R 2", "--R does not go with --sensors"),
        ("best plant.mat --ignore-outputs", "--ignore-outputs needs --sensors"),
        ("best plant.mat --R 0", "positive"),
        ("best fork.csv", "values"),
        ("tradeoff plant.mat", "--count"),
        ("verify fork.csv --targets outputs", "outputs"),
        ("check plant.mat --dt fast", "neither a number"),
    ],
)
def test_bad_input(run, words, message):
    done = run(words)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_prices_of_the_positions_leave_the_velocities_theirs(run):
    Path("dear.csv").write_text("f0,10\nf1,10\nf2,10\n")
    found = run("sensors frame.npz --cost dear.csv --json").json
    expected = cs.minimum_sensors(FRAME, cost=dict.fromkeys(["f0", "f1", "f2"], 10))
    assert (found["cost"], tuple(found["states"])) == (1, expected.states)


def test_disturbances_may_be_states(run):
    found = run("best frame.npz --count 1 --disturbances f2,f0 --json").json
    expected = cs.best_inputs(cs.as_model(FRAME, disturbances=["f2", "f0"]), count=1)
    assert found["value"] == pytest.approx(expected.value)
