"""The commands ask about sensors in their own words, and take candidates with any guarantee."""

import re
from pathlib import Path

import control as ct
import numpy as np
import pytest

import ctrlstruct as cs

# level' = leak1 + leak2, so the level shows only the sum of the leaks.
A = np.array([[0, 1, 1], [0, 0, 0], [0, 0, 0]])
STATES = ["level", "leak1", "leak2"]


@pytest.fixture(autouse=True)
def files(run):
    cs.save(ct.ss(A, np.eye(3), [[1, 0, 0]], 0, states=STATES, outputs=["gauge"]), "tank.mat")
    Path("last.csv").write_text("0,0,1\n")


@pytest.mark.parametrize("command", ["check", "check --strong", "verify", "margins", "weak-points"])
def test_each_side_has_its_own_verdict_and_words(run, command):
    assert run(f"{command} tank.mat").status == 0
    done = run(f"{command} tank.mat --sensors")
    assert (done.status, done.err) == (1, "")
    assert "observable" in done.out
    assert not re.search("controllab|actuat", done.out, re.IGNORECASE)
    found = run(f"{command} tank.mat --sensors --json").json
    assert found["unobservable"] == [[0, 0]] if command == "margins" else not found["observable"]
    assert run(f"{command} chain.csv --C last.csv --sensors").status == 0


def test_weak_links_run_the_models_way(run):
    found = run("weak-points chain.csv --C last.csv --sensors --json").json
    assert (found["outputs"], sorted(found["links"])) == (["y[0]"], [[0, 1], [1, 2]])


def test_classes_of_states_to_measure(run):
    done = run("states tank.mat --sensors")
    assert "set of sensors" in done.out
    assert run("states tank.mat --sensors --json").json["sometimes"]["states"] == STATES[1:]


def test_a_target_must_be_told_from_the_rest(run):
    assert run("verify tank.mat --sensors --targets leak1").status == 1
    done = run("sensors tank.mat --targets leak1 --forbid leak1 --verify --json")
    assert (done.status, done.json["states"]) == (0, ["leak2"])
    assert (
        done.json["verification"]["observable"] is done.json["verification"]["controllable"] is True
    )


def test_unknown_inputs_take_another_sensor(run):
    Path("wind.csv").write_text("0\n0\n1\n")
    words = "sensors chain.csv --C last.csv --disturbances wind.csv --targets 0"
    assert run(f"{words} --json").json["count"] == 0
    assert "'ctrlstruct sensors --targets STATES --unknown-inputs'" in " ".join(
        run("sensors chain.csv --disturbances wind.csv").out.split()
    )
    done = run(f"{words} --unknown-inputs --verify --json")
    assert (done.status, done.json["count"]) == (0, 1)
    assert "--unknown-inputs needs --targets" in run("sensors chain.csv --unknown-inputs").err


def test_copies_can_be_forbidden(run):
    words = "sensors mass.csv --failures 1 --cost costs.csv --json"
    Path("costs.csv").write_text("x,1\nv,5\n")
    assert run(words).json["states"] == ["x", "x"]
    assert run(f"{words} --no-allow-copies").json["states"] == ["x", "v"]


@pytest.mark.parametrize("command", ["inputs", "sensors"])
@pytest.mark.parametrize("goal", ["--nominal", "--strong", "--targets v"])
def test_every_guarantee_takes_candidates_costs_and_a_time_limit(run, command, goal):
    Path("offer.csv").write_text("state,dear,cheap\nx,1,0\nv,0,1\n")
    Path("costs.csv").write_text("dear,5\ncheap,2\n")
    words = "--candidates offer.csv --cost costs.csv --time-limit 5 --verify --json"
    done = run(f"{command} mass.csv {goal} {words}")
    assert (done.status, done.json["chosen"], done.json["cost"]) == (0, ["cheap"], 2)


@pytest.mark.parametrize("command", ["inputs", "check --sensors", "weak-points", "edges"])
def test_positions_reach_the_picture(run, monkeypatch, command):
    figures = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda self, *_, **__: figures.append(self)
    )
    Path("map.csv").write_text("state,x,y\nleak2,1400,2000\nlevel,1000,2000\nleak1,1200,2300\n")
    assert run(f"{command} tank.mat --positions map.csv --plot map.png").err == ""
    texts = figures[0].axes[0].texts
    at = {text.get_text(): np.array(getattr(text, "xy", text.get_position())) for text in texts}
    along, up = at["leak2"] - at["level"], at["leak1"] - at["level"]
    assert [*along, *up] / along[0] == pytest.approx([1, 0, 0.5, 0.75], abs=0.1)
    assert "--positions needs --plot" in run(f"{command} tank.mat --positions map.csv").err


@pytest.mark.parametrize(("command", "matrix"), [("inputs", "B"), ("sensors", "C")])
def test_columns_of_one_name_are_one_device(run, command, matrix):
    Path("units.csv").write_text("unit,single,unit\n1,1,0\n0,0,1\n")
    found = run(f"{command} twins.csv --candidates units.csv --output out.npz --json").json
    assert found["chosen"] == ["unit"]
    assert getattr(cs.load("out.npz"), matrix).tolist() == [[1, 0], [0, 1]]
    assert "2 distinct names" in run("check twins.csv --B units.csv").err
