"""Run each example, and hold its story to its numbers."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
import sympy

import ctrlstruct as cs

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def example(request, tmp_path, monkeypatch, capsys):
    """The variables of the example that the test is named after, and what it printed."""
    name = request.node.name.removeprefix("test_")
    monkeypatch.chdir(tmp_path)
    variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return SimpleNamespace(**variables, printed=" ".join(capsys.readouterr().out.split()))


def test_every_example_has_a_test():
    assert [path for path in EXAMPLES.glob("*.py") if f"test_{path.stem}" not in globals()] == []


def test_fewest_inputs(example):
    assert example.choice.states == ("left",)
    assert example.B.tolist() == [[1, 0], [0, 1], [0, 0]]
    assert np.linalg.matrix_rank(ct.ctrb(example.better.A, example.better.B)) == 3
    assert example.printed.count("Passed: the model is controllable") == 2


def test_mass_spring_chain(example):
    assert "unreachable: x4, x5, v4, v5" in example.printed
    assert example.choice.states in [("v4",), ("v5",)]
    assert "Passed: the model is controllable" in example.printed
    assert 0 < example.after < example.before / 100


def test_two_pendulums(example):
    M, m, g, l1 = example.M, example.m, example.g, example.l1
    expected = sympy.Matrix([[(M + m) * g, m * g, 0, 0]]) / (M * l1)
    assert (example.unequal.A[2, :] - expected).expand().is_zero_matrix
    assert [cs.kalman_rank(model) for model in (example.unequal, example.equal)] == [4, 2]
    assert (len(example.repair), cs.kalman_rank(example.repaired)) == (1, 4)
    assert not cs.controllability_margins(example.built).stabilizable


def test_the_grid_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypower.case14", None)
    with pytest.raises(SystemExit, match=r"\[examples\]"):
        runpy.run_path(str(EXAMPLES / "power_grid.py"))


def test_power_grid(example):
    assert (len(example.governors), example.governors.cost) == (1, example.ratings.min())
    assert set(example.governors) < set(example.speed_names)
    drift = np.arange(len(example.A)) < len(example.angle_names)
    assert example.A @ drift == pytest.approx(0, abs=1e-9)
    assert example.blind.uncontrollable == pytest.approx([0])
    assert len(example.seeing.uncontrollable) == 0


def test_reaction_network(example):
    assert example.sensors.states == (example.dye, example.waste)
    assert example.from_dye.unobservable == (example.waste, example.drug, example.K)
    assert (example.assays.states, example.assays.optimal) == ((example.waste, example.drug), True)


def test_inverted_pendulums(example):
    assert (len(example.fewest), example.report.effort) == (1, np.inf)
    assert example.curve.counts == (2, 3, 4, 5, 6, 7, 8)
    assert len(example.design) == 5


def test_spacecraft(example):
    assert (len(example.fewest), example.report.controllable) == (5, False)
    assert example.design.value < example.barely.value / 1000
    assert example.final.controllable


def test_beam(example):
    # A cantilever's first frequency is 1.8751² √(EI / ρ) / L².
    first = 1.8751**2 * np.sqrt(example.rigidity / example.density) / example.length**2
    assert np.sqrt(example.squares[0]) == pytest.approx(first, rel=1e-4)
    assert (example.design.states, example.design.optimal) == (("w6_dot", "w10_dot"), True)
    ruled = example.ruled
    assert ruled.optimal and ruled.cost <= 900
    assert np.diff([example.metres[name] for name in ruled.chosen]).min() >= 0.4 - 1e-9
    assert ruled.value == ruled.points["loaded"].value > ruled.points["bare"].value


def test_flow_control(example):
    one, two = example.loops
    assert (one.actuators.chosen, one.sensors.chosen, one.optimal) == (("-1",), ("1",), True)
    assert (two.actuators.chosen, two.sensors.chosen) == (("-3.75", "2.75"), ("-2.75", "3.75"))
    assert np.sqrt([one.value, two.value]) == pytest.approx([46.1, 34.0], abs=0.02)


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr("ctrlstruct.algorithms.subsets.tuning.TUNING.search_work", 1)
    monkeypatch.setattr("ctrlstruct.placement.results.alternatives._SOLVING_WORK", 0.1)


def test_optical_bench(short_search, example):
    loop, heaters = example.loop, example.points[example.loop.actuators.indices]
    assert loop.order < 200 < 5000 < len(example.points) and loop.error < 1e-4
    assert np.linalg.norm(heaters - np.roll(heaters, 1, axis=0), axis=1).min() >= 0.2
    assert not example.covered[[*loop.actuators.indices, *loop.sensors.indices]].any()
    assert loop.value < example.unheated.value / 100


def test_million_nodes(example):
    assert "Proved" in example.printed
    others = example.network.sum(axis=1) - example.network.diagonal()
    actuated, signals = example.results[-1]
    assert signals == 1
    assert actuated >= np.count_nonzero(others == 0) > 100_000


def test_dampers(example):
    loop = example.loop
    assert loop.pairs == tuple((f"storey{k}",) * 2 for k in (1, 2, 3))
    assert loop.stable_at == ("soft", "nominal", "stiff")
    assert example.peaks[1].max() < example.peaks[0].max() / 2


def test_distillation(example):
    assert example.loop.pairs == (("T36", "reflux"), ("T0", "boilup"))
    assert example.loop.phase_margin >= 45
    assert example.peaks[1] < 1.5 < 10 < example.peaks[0]
    assert example.impurities[1][:, -1] == pytest.approx(1, abs=0.02)


def test_leaks(example):
    assert example.alarm.optimal and example.alarm.confused and not example.alarm.undetectable
    assert len(example.alarm) < len(example.loggers) and example.loggers.optimal
    assert example.report.observable and not example.loggers.confused
    assert example.no_access.undetectable == ("farm",)
