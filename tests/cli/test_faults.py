"""The commands for faults and for feedback links."""

from pathlib import Path

import control as ct
import numpy as np
import pandas as pd
import pytest

import ctrlstruct as cs

CHAIN = np.array([[-1, 0, 0], [1, 1, 0], [0, 1, -2]])
ENDS = np.eye(3)[[0, 2]]
SIGNALS = {"inputs": ["pump", "valve"], "outputs": ["top", "bottom"]}


@pytest.fixture(autouse=True)
def files(run):
    cs.save(cs.as_model(CHAIN, states=list("abc")), "abc.csv")
    cs.save(ct.ss(CHAIN, ENDS.T, ENDS, 0, states=list("abc"), **SIGNALS), "plant.mat")
    Path("map.csv").write_text("state,x,y\na,0,0\nb,1,0\nc,2,1\n")
    Path("leaks.csv").write_text("state,upper,lower\na,1,0\nb,0,0\nc,0,1\n")


@pytest.mark.parametrize(
    ("words", "states", "status"),
    [
        ("abc.csv --faults a,c --goal detect", ["c"], 0),
        ("abc.csv --faults a --faults c --forbid a", ["b", "c"], 0),
        ("abc.csv --faults leaks.csv --forbid b --goal estimate", ["a", "c"], 0),
        ("chain.csv --faults 0,2 --forbid 1", [0, 2], 0),
        ("plant.mat --faults pump,valve", [], 0),
        ("plant.mat --faults input:pump,state:c --ignore-outputs --forbid a", ["b", "c"], 0),
        ("plant.mat --faults top,c --disturbances pump --forbid a,c", ["b"], 0),
        ("abc.csv --faults a,c --forbid a,b", ["c"], 1),
        ("abc.csv --faults a,c --forbid c --goal detect --forbid a", ["b"], 1),
        ("abc.csv --faults a,b,c --forbid b --goal estimate", ["a", "c"], 1),
    ],
)
def test_sensors_for_faults(run, words, states, status):
    done = run(f"faults {words} --json --verify")
    assert (done.json["states"], done.status, done.err) == (states, status, "")
    assert done.json["verification"]["passed"]


def test_the_faults_that_stay_hidden_are_named(run):
    found = run("faults abc.csv --faults leaks.csv --faults b --forbid a,b --json").json
    assert (found["faults"], found["undetectable"]) == (["upper", "lower", "b"], [])
    assert found["confused"] == [["upper", "lower"], ["upper", "b"], ["lower", "b"]]


def test_verify_catches_faults_that_only_the_numbers_confuse(run):
    Path("alike.csv").write_text("first,second\n1,2\n1,2\n")
    assert run("faults twins.csv --faults alike.csv").status == 0
    done = run("faults twins.csv --faults alike.csv --verify --json")
    assert (done.status, done.json["verification"]["confused"]) == (1, [["first", "second"]])


def test_the_files_that_faults_writes(run):
    Path("prices.csv").write_text("a,5\n")
    words = "--cost prices.csv --output out.mat --table t.csv --plot p.svg --positions map.csv"
    assert run(f"faults abc.csv --faults a,c {words}").status == 0
    assert np.array_equal(cs.load("out.mat").C, np.eye(3)[1:])
    assert pd.read_csv("t.csv")["fault"].tolist() == ["a", "c"]
    assert "<svg" in Path("p.svg").read_text(encoding="utf-8")


def test_a_fixed_mode_and_the_link_that_frees_it(run):
    done = run("fixed-modes plant.mat --feedback diagonal --json --plot p.png --table t.csv")
    assert (done.status, done.json["count"], done.json["states"]) == (1, 1, ["b"])
    assert done.json["values"] == [pytest.approx([1, 0])]
    assert done.json["freeing_link"] == ["bottom", "pump"]
    assert pd.read_csv("t.csv")["fixed"].tolist() == [False, True, False]
    assert run("fixed-modes plant.mat --feedback top=pump,bottom=valve --json").json == done.json
    assert run("fixed-modes plant.mat --feedback top=pump --feedback bottom=pump").status == 0


def test_a_pole_that_only_the_numbers_fix_fails(run):
    Path("sum.csv").write_text("1,1\n")
    done = run("fixed-modes twins.csv --B both.csv --C sum.csv --feedback y[0]=u[0] --json")
    assert (done.status, done.json["count"], len(done.json["values"])) == (1, 0, 1)


def test_the_fewest_links_pass_the_test(run):
    done = run("feedback plant.mat --json --table links.csv --plot p.png --positions map.csv")
    assert (done.status, done.json["links"], done.json["count"]) == (0, [["bottom", "pump"]], 1)
    assert done.json["feedback"] == [[False, True], [False, False]]
    assert run("fixed-modes plant.mat --feedback links.csv").status == 0
    done = run("feedback plant.mat --forbid links.csv --json")
    assert (done.status, done.json, "--forbid" in done.err) == (1, {"infeasible": ["b"]}, True)


def test_links_as_a_matrix_of_actuators_by_sensors(run):
    Path("k.csv").write_text("0,1\n0,0\n")
    done = run("fixed-modes plant.mat --feedback k.csv --json")
    assert (done.status, done.json["links"]) == (0, [["bottom", "pump"]])
    assert run("feedback plant.mat --forbid k.csv").status == 1
    Path("p.csv").write_text("2,3\n5,7\n")
    assert run("feedback plant.mat --cost p.csv --json").json["cost"] == 3


def test_one_file_given_twice_is_a_single_file(run):
    once = run("best abc.csv --count 1 --verify --json")
    assert run("best abc.csv abc.csv --count 1 --verify --json").json == once.json


def test_links_have_prices(run):
    cs.save(ct.ss(-1, [[1, 1]], [[1], [1]], 0, **SIGNALS), "tank.mat")
    Path("p.csv").write_text("Actuator,Sensor,Price (EUR)\nvalve,top,0.5\npump,bottom,0.25\n")
    found = run("feedback tank.mat --cost p.csv --forbid bottom=pump --json").json
    assert (found["links"], found["cost"]) == ([["top", "valve"]], 0.5)


@pytest.mark.parametrize(
    ("words", "table", "message"),
    [
        ("faults plant.mat", "", "required: --faults"),
        ("faults plant.mat --faults pmup", "", "Did you mean 'pump'"),
        ("faults plant.mat --faults leaks.csv --faults leaks.csv", "", "'upper' is given twice"),
        ("faults plant.mat --faults leaks.csv --table leaks.csv", "", "would overwrite"),
        ("fixed-modes abc.csv --feedback diagonal", "", "no inputs"),
        ("fixed-modes plant.mat --feedback pump=top", "", "Unknown sensor 'pump'"),
        ("fixed-modes plant.mat --feedback full", "", "neither a file nor SENSOR=ACTUATOR"),
        ("fixed-modes plant.mat --feedback t.csv", "1,0\n", "must be 2 by 2"),
        ("fixed-modes plant.mat --feedback t.csv", "sensor,x\ntop,1\n", "a column actuator"),
        ("feedback plant.mat --cost t.csv", "sensor,actuator,cost\ntop,pump,-1\n", "line 2"),
        ("feedback plant.mat --cost t.csv", "sensor,actuator,eur\ntop,pump,2\n", "column price"),
        ("feedback plant.mat --cost absent.csv", "", "No such file"),
        ("feedback plant.mat --forbid t.csv --table t.csv", "", "would overwrite"),
    ],
)
def test_bad_input(run, words, table, message):
    Path("t.csv").write_text(table)
    done = run(words)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
