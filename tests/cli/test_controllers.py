"""Tuned controllers, lags, filters and prices on the command line, judged by python-control."""

from pathlib import Path

import control as ct
import numpy as np
import pytest

import ctrlstruct as cs

A = np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -3.0]])
SIGNALS = {"inputs": ["left", "right", "gust"], "outputs": ["near", "far"]}
ROD = ct.ss(A, [[1, 0, 1], [0, 1, 0], [0, 1, 0]], np.eye(2, 3), 0, states=list("abc"), **SIGNALS)
MODEL = cs.as_model(ROD, disturbances="gust")
OFFER = {"candidates": ["left", "right"], "sensor_candidates": ["near", "far"]}
LOOP = "loop rod.mat --candidates all --sensor-candidates all --actuators 1 --sensors 1"
BEST = "best rod.mat --candidates all --count 1"


@pytest.fixture(autouse=True)
def files(run):
    cs.save(MODEL, "rod.mat")


def test_a_design_gives_its_figures(run):
    found = run(f"{BEST} --json").json
    gust, left, gain = ROD.B[:, 2:], ROD.B[:, :1], np.array(found["gain"])
    before, after = ct.lyap(A, gust @ gust.T), ct.lyap(A - left @ gain, gust @ gust.T)
    assert (found["chosen"], found["open_loop_value"]) == (["left"], pytest.approx(before.trace()))
    assert found["open_loop_rms"]["b"] == pytest.approx(before[1, 1] ** 0.5)
    assert found["rms"]["left"] == pytest.approx((gain @ after @ gain.T).item() ** 0.5)
    (other,) = found["runners_up"]
    value = run(f"{BEST} --forbid left --json").json["value"]
    assert other == {"chosen": ["right"], "value": pytest.approx(value)}


def test_a_damper_gives_its_pair_and_gain(run):
    found = run(f"{LOOP} --local --json").json
    assert (found["pairs"], found["optimal"]) == ([["near", "left"]], False)
    gain, gust = np.array(found["controller"]["D"]), ROD.B[:, 2:]
    assert found["gains"] == [{"sensor": "near", "actuator": "left", "Kp": -gain.item(), "Ki": 0}]
    variance = ct.lyap(A + ROD.B[:, :1] @ gain @ ROD.C[:1], gust @ gust.T)
    assert found["value"] == pytest.approx(variance.trace() + gain.item() ** 2 * variance[0, 0])


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--controller-order 1", {"controller_order": 1}),
        ("--integral --QI 0.5", {"integral": True, "QI": 0.5}),
        (
            "--local --integral far --QI qi.csv",
            {"local": True, "integral": ["far"], "QI": {"far": 3}},
        ),
        (
            "--local --R 1e-3 --min-phase-margin 70 --dynamics 1",
            {"local": True, "R": 1e-3, "min_phase_margin": 70, "dynamics": ct.tf(1, [1, 1])},
        ),
        ("--sensor-dynamics 4/1,2,4", {"sensor_dynamics": ct.tf(4, [1, 2, 4])}),
        ("--places lags.csv", {"dynamics": {"left": ct.tf(1, [2.5, 1])}}),
        (
            "--places lags.csv --budget 3",
            {"dynamics": {"left": ct.tf(1, [2.5, 1])}, "budget": 3, "cost": [4, 1]},
        ),
        ("--sensor-cost qi.csv --budget 2", {"sensor_cost": {"far": 3}, "budget": 2}),
        ("--failures 1", {"failures": 1}),
    ],
)
def test_a_flag_means_its_argument(run, words, options):
    Path("qi.csv").write_text("far,3\n")
    Path("lags.csv").write_text("name;Lag (s);cost\nright;;1\nleft;2,5;4\n")
    found = run(f"{LOOP} {words} --json").json
    loop = cs.best_loop(MODEL, actuators=1, sensors=1, **OFFER, **options)
    assert tuple(found["actuators"]["chosen"]) == loop.actuators.chosen
    for key in "value", "cost", "disk_margin", "sensor_disk_margin", "controller_stable":
        assert (np.inf if found[key] is None else found[key]) == pytest.approx(getattr(loop, key))


def test_stable_at_names_the_files(run):
    cs.save(
        cs.as_model(
            ct.ss(2 * A, ROD.B, ROD.C, 0, states=list("abc"), **SIGNALS), disturbances="gust"
        ),
        "fast.mat",
    )
    found = run(LOOP.replace("rod.mat", "rod.mat fast.mat"), "--local", "--json").json
    assert found["stable_at"] == ["rod.mat", "fast.mat"]


def test_a_slow_device_loses(run):
    Path("lags.csv").write_text("name,lag\nleft,50\nright,0\n")
    assert run(f"{BEST} --places lags.csv --json").json["chosen"] == ["right"]
    Path("lags.csv").write_text("name,lag (ms)\nleft,50\nright,0\n")
    assert "is not converted" in run(f"{BEST} --places lags.csv").err


@pytest.mark.parametrize("system", ["2", "1/2,1", "lag.npz"])
def test_a_filter_colours_a_disturbance_and_is_saved(run, system):
    cs.save(ct.ss(-0.5, 0.5, 1, 0), "lag.npz")
    found = run(f"{BEST} --filters gust={system} --output out.csv --json").json
    coloured = ct.ss(A, ROD.B[:, 2:], np.eye(3), 0) * ct.ss(ct.tf(1, [2, 1]))
    variance = coloured.C @ ct.lyap(coloured.A, coloured.B @ coloured.B.T) @ coloured.C.T
    assert found["open_loop_value"] == pytest.approx(variance.trace())
    assert run("best out.csv --count 0 --json").json["value"] == pytest.approx(found["value"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--dynamics 1/2", "has no poles"),
        ("--dynamics=-1", "must be 0 or more"),
        ("--dynamics 1/1,-1", "must be stable"),
        ("--dynamics missing.mat", "is no file"),
        ("--dynamics rod.mat", "one input and one output"),
        ("--filters gust", "SIGNAL=SYSTEM"),
        ("--filters gusty=1", "Did you mean 'gust'"),
        ("--filters gust=k.mat --controller k.mat", "would overwrite"),
        ("--integral nera", "Did you mean 'near'"),
        ("--QI 2", "--integral"),
        ("--controller-order -1", "at least 0"),
    ],
)
def test_bad_input(run, words, message):
    Path("k.mat").touch()
    done = run(f"{LOOP} {words}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_the_saved_accelerometer_keeps_its_direct_term(run):
    Path("spring.csv").write_text("0,1\n-4,-0.2\n")
    words = "--actuators 1 --sensors 1 --forbid 0 --forbid-sensors 0 --derivative"
    found = run(f"loop spring.csv {words} --output out.csv --json").json
    again = run("loop out.csv --actuators 0 --sensors 0 --json").json
    assert [found["value"], again["value"]] == pytest.approx([5.7435] * 2, rel=1e-4)


def test_a_shared_table_gives_its_lags_to_the_actuators_alone(run):
    Path("lags.csv").write_text("state,lag\na,1\nb,1\nc,1\n")
    words = "loop rod.mat --ignore-inputs --ignore-outputs --actuators 1 --sensors 1 --json"
    shared = run(f"{words} --places lags.csv").json["value"]
    assert shared == pytest.approx(run(f"{words} --dynamics 1").json["value"])
    assert shared < run(f"{words} --places lags.csv --sensor-places lags.csv").json["value"]
