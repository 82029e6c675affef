"""The command line: its answers, its exit status, and its manners with bad input."""

import os
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.cli import question
from tests.cli.conftest import FILES


def test_a_selection_as_json(run):
    done = run("inputs mass.csv --forbid x --json")
    assert (done.status, done.err) == (0, "")
    expected = {"states": ["v"], "indices": [1], "count": 1, "signals": 1}
    expected["guarantee"] = "make the model structurally controllable"
    assert done.json == expected | {"cost": 1, "optimal": True, "lower_bound": 1, "drivers": ["v"]}


def test_positions_are_shown_with_their_rows(run):
    out = run("sensors chain.csv --forbid 0,1").out
    assert "states:    2 (row 3)" in out
    assert "forbidden: 0 (row 1), 1 (row 2)" in out


@pytest.mark.parametrize("command", ["inputs", "sensors", "check"])
def test_a_position_and_its_row_stay_on_one_line(run, command):
    np.save("apart.npy", np.eye(12))
    out = run(f"{command} apart.npy").out
    assert all(f"{index} (row {index + 1})" in out for index in range(12))


def test_an_integer_is_a_key_in_a_network(run):
    Path("tens.csv").write_text("source,target\n10,1\n1,20\n20,10\n")
    assert run("inputs tens.csv --forbid 1 --forbid 10 --json").json["states"] == [20]
    assert "Unknown state '0'" in run("inputs tens.csv --forbid 0").err
    assert "Unknown state '0'" in run("inputs mass.csv --forbid 0").err


def test_text_that_fits_two_ways_is_refused(run):
    cs.save(nx.cycle_graph([7, "7", "a", "b", "a,b", "c,d"], nx.DiGraph), "odd.npz")
    for word in "7", "a,b":
        done = run("inputs odd.npz --forbid", word)
        assert (done.status, "ambiguous" in done.err) == (2, True)
    assert "forbidden: c,d" in run("inputs odd.npz --forbid c,d").out


@pytest.mark.parametrize(
    "costs",
    [
        "x,5\nv,0.5\n",
        "Prices\nstate;cost\nv;0,5\n",
        "cost,note,state\n0.5,cheap,v\ninf,,x\n",
        "cost\n5\n0.5\n",
    ],
)
def test_costs(run, costs):
    Path("costs.csv").write_text(costs)
    found = run("inputs mass.csv --cost costs.csv --json").json
    assert (found["states"], found["cost"]) == (["v"], 0.5)


@pytest.mark.parametrize(
    ("model", "costs", "message"),
    [
        ("mass", "x,1\nx,2\n", "line 2: .*twice"),
        ("mass", "x,1\nw,2\n", "line 2: Unknown state 'w'"),
        ("mass", "X,n/a\nv,2\n", "line 1"),
        ("mass", "x,free\nv,2\n", "line 1: 'free'"),
        ("mass", "x,-1\n", "line 1: A price must be 0 or more"),
        ("mass", "1\n2\n3\n", "each of its 2 states"),
        ("ring", "1\n2\n3\n", "need a matrix"),
        ("chain", "1,5\n2,5\n3,5\n", "line 3: .*count from 0"),
    ],
)
def test_bad_costs(run, model, costs, message):
    Path("costs.csv").write_text(costs)
    done = run(f"inputs {model}.csv --cost costs.csv")
    assert done.status == 2
    assert re.search(f"costs.csv: .*{message}", done.err)


def test_infeasible(run):
    done = run("inputs chain.csv --forbid 0 --json --output out.mat")
    assert (done.status, done.json) == (1, {"infeasible": [0]})
    assert "0 (row 1)" in done.err
    assert not Path("out.mat").exists()


def test_check(run):
    assert run("check twins.csv --B both.csv").status == 0
    Path("middle.csv").write_text("0\n1\n0\n")
    done = run("check chain.csv --B middle.csv --json")
    assert (done.status, done.json["unreachable"]) == (1, {"states": [0], "indices": [0]})
    assert "'ctrlstruct inputs' finds" in run("check chain.csv").out


def test_verify_fails_when_the_models_own_values_do(run):
    done = run("verify twins.csv --B both.csv --json")
    assert (done.status, done.json["passed"], done.json["controllable"]) == (1, True, False)
    assert run("verify chain.csv").status == 1
    assert run("inputs twins.csv --B both.csv --verify").status == 1
    done = run("inputs twins.csv --B both.csv --verify --nominal --json")
    assert (done.status, done.json["count"], done.json["verification"]["nominal_rank"]) == (0, 1, 2)


def test_sensors_mirror_inputs(run):
    cs.save(cs.as_model(-np.eye(2), C=[1, 1]), "twins.mat")
    assert run("sensors twins.mat --verify").status == 1
    done = run("sensors twins.mat --nominal --verify --output out.npz")
    assert (done.status, done.out[:9], cs.load("out.npz").C.shape) == (0, "Measure 1", (2, 2))
    assert run("sensors twins.mat --ignore-outputs --json").json["count"] == 2


def test_output_holds_the_augmented_model(run):
    run("inputs twins.csv --B both.csv --ignore-inputs --output out.csv")
    assert cs.load("out.csv").B.tolist() == [[1, 0], [0, 1]]
    assert run("verify out.csv").status == 0


def test_tol_chooses_but_does_not_change_the_model(run):
    done = run("inputs mass.csv --tol 2 --verify --json --output out.mat")
    assert (done.status, done.json["states"]) == (0, ["x"])
    assert cs.load("out.mat").A.tolist() == [[0, 1], [-4, -1]]


def test_options_for_reading(run):
    assert run("inputs chain.csv --transpose --json").json["states"] == [2]
    assert "--kind matrix or --kind edges" in run("inputs either.csv").err
    assert run("inputs either.csv --kind edges --no-directed --json").json["count"] == 1
    np.savez("m.npz", J=np.eye(2), G=[[1], [0]], E=np.ones((3, 3)))
    assert "--select E=" in run("inputs m.npz --select J").err
    assert run("inputs m.npz --select J --select B=G --select E= --json").json["states"] == [1]


@pytest.mark.parametrize("command", ["inputs", "check", "verify"])
def test_plot(run, command):
    run(f"{command} mass.csv --plot picture.SVG")
    assert "<svg" in Path("picture.SVG").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required"),
        ("inputs missing.csv", "missing.csv: No such file"),
        ("inputs mass.csv --forbid vv", "Did you mean 'v'"),
        ("inputs chain.csv --forbid 3", "count from 0"),
        ("inputs chain.csv --forbid x", "positions from 0"),
        ("inputs mass.csv --tol nan", "tol must be"),
        ("inputs mass.csv --encoding klingon", "Unknown encoding"),
        ("inputs mass.csv --output out.txt", "must end in"),
        ("inputs mass.csv --output ./mass.csv", "would overwrite"),
        ("inputs mass.csv --output nowhere/out.mat", "nowhere/out.mat: No such file"),
        ("inputs mass.csv --plot picture.doc", "must end in"),
        ("check mass.csv --forbid x", "unrecognized"),
    ],
)
def test_bad_input(run, words, message):
    done = run(words)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert sorted(os.listdir()) == sorted(FILES)


def test_a_warning_is_one_line(run):
    Path("old.csv").write_bytes(FILES["mass.csv"].replace("x", "hö").encode("cp1252"))
    done = run("inputs old.csv")
    assert (done.status, done.err[:20]) == (0, "ctrlstruct: warning:")


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (RuntimeError, 2)])
def test_a_failure_is_not_mistaken_for_an_answer(run, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(question, "load", fail)
    assert run("check mass.csv")[:2] == (status, "")


@pytest.mark.skipif(os.name != "posix", reason="needs a pipe that reports its closing")
def test_as_a_module_with_a_closed_pipe_and_an_ascii_terminal(run):
    Path("named.csv").write_text("source,target\nhöhe,v\n", encoding="utf-8")
    command = [sys.executable, "-m", "ctrlstruct", "inputs", "named.csv"]
    env = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": str(Path(cs.__path__[0]).parent)}
    assert rb"h\xf6he" in subprocess.run(command, env=env, capture_output=True, check=True).stdout
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(command, env=env, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
