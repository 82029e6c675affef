"""The recipes for a new objective and a new rule: one class each, and no other change."""

import json
from dataclasses import dataclass
from itertools import combinations

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets.constraints import Linear
from ctrlstruct.cli.program import main
from ctrlstruct.cli.question import Question
from ctrlstruct.placement.objectives.base import OBJECTIVES, Criterion, Outcome
from ctrlstruct.placement.rules import Rule
from tests.placement import brute


@pytest.fixture
def h_infinity():
    class HInfinity(Criterion):
        """The least peak gain from w to z and u that state feedback reaches, to within 0.1%."""

        name = "hinf"

        def label(self, side):
            return "H∞ norm"

        def solve(self, plant, cutoff, interrupt):
            found, low, high = Outcome(np.inf, plant), 0.1, 100.0
            while high > 1.001 * low:
                level = np.sqrt(low * high)
                if (gain := gain_below(plant, level)) is None:
                    low = level
                else:
                    found, high = Outcome(level, plant, gains=(gain,)), level
            return found

        def facts(self, outcome):
            return [("found by", "bisection")]

    yield
    del OBJECTIVES[HInfinity.name]


def gain_below(plant, level):
    B, R = np.c_[plant.B, plant.Bw], np.diag([*plant.R, *[-(level**2)] * plant.Bw.shape[1]])
    hamiltonian = np.block(
        [[plant.A, -B @ np.linalg.solve(R, B.T)], [-plant.Cz.T @ plant.Cz, -plant.A.T]]
    )
    _, U, n = scipy.linalg.schur(hamiltonian, sort=lambda real, _: real < -1e-8)
    if n < len(plant.A):
        return None
    P = U[n:, :n] @ np.linalg.inv(U[:n, :n])
    return plant.B.T @ P / plant.R[:, None] if np.linalg.eigvalsh(P)[0] > -1e-9 else None


@dataclass
class Requires(Rule):
    """The first may be chosen only together with the second."""

    first: object
    second: object

    def constraint(self, offer):
        first, second = (offer.names.mask([name]) for name in (self.first, self.second))
        return Linear(1.0 * first - second, upper=0), f"{self.first} requires {self.second}"


A = np.array([[-1, 2, 0], [0, -0.3, 1], [0, -2, -0.2]])


def peak_gain(A, B, K, order=3):
    """The H∞ norm from a disturbance on each of the model's states to those and u, on a grid."""
    states = np.eye(order, len(A))
    closed = ct.ss(A - B @ K, states.T, np.r_[states, K], 0)
    return np.linalg.norm(closed(1j * np.linspace(0, 5, 400)), 2, axis=(0, 1)).max()


def test_a_new_objective_has_its_own_words_value_and_gain(h_infinity):
    design = cs.best_inputs(A, count=1, objective="hinf")
    alone = [cs.best_inputs(A, column, count=0, objective="hinf").value for column in np.eye(3)]
    assert (design.chosen, design.optimal) == ((np.argmin(alone),), True)
    assert peak_gain(A, design.input_matrix(), design.gain) == pytest.approx(design.value, rel=5e-3)
    assert cs.best_sensors(A.T, count=1, objective="hinf").gain == pytest.approx(design.gain.T)
    text = str(design)
    assert ("H∞ norm" in text, "bisection" in text, "LQR" in text) == (True, True, False)
    for result in design, cs.tradeoff(A, count=2, objective="hinf"):
        words = [x.get_text() for x in result.plot().figure.findobj(lambda x: hasattr(x, "_text"))]
        assert any("H∞ norm" in x for x in words)
        assert not any("LQR" in x for x in words)


def test_a_new_objective_takes_dynamics_with_no_code_of_its_own(h_infinity):
    design = cs.best_inputs(A, count=1, objective="hinf", dynamics=ct.tf(1, [0.5, 1]))
    plant = cs.augment(cs.as_model(A), design)
    assert peak_gain(plant.A, plant.B, design.gain) == pytest.approx(design.value, rel=5e-3)


def test_a_new_objective_reaches_the_command_line(h_infinity, tmp_path, capsys):
    cs.save(cs.as_model(A), path := tmp_path / "plant.npz")
    main(["best", str(path), "--count", "1", "--objective", "hinf", "--json"])
    fields, design = (
        json.loads(capsys.readouterr().out),
        cs.best_inputs(A, count=1, objective="hinf"),
    )
    assert fields["value"] == pytest.approx(design.value)
    assert fields["gain"] == pytest.approx(design.gain)


def test_a_new_objective_is_refused_on_a_mesh(h_infinity):
    with pytest.raises(cs.ModelError, match="The H∞ norm is limited to 2,000 states"):
        cs.best_inputs(-sp.eye_array(2_001), count=1, objective="hinf")


@pytest.mark.parametrize("seed", range(4))
def test_a_new_rule_gives_the_design_of_brute_force(seed):
    A = np.random.default_rng(seed).normal(size=(5, 5)) - np.eye(5)
    costs = {x: brute.cost(A, np.eye(5)[:, x]) for x in combinations(range(5), 2)}
    free = min(costs, key=costs.get)
    for first in free:
        for second in set(range(5)) - set(free):
            design = cs.best_inputs(A, count=2, rules=Requires(first, second))
            kept = [x for x in costs if first not in x or second in x]
            assert (design.chosen, design.optimal) == (min(kept, key=costs.get), True)
    assert f"{first} requires {second}" in str(design)
    assert design.plot().figure.axes


def test_a_new_rule_is_named_in_a_conflict():
    rules = [Requires(0, 1), cs.at_least(1, [0])]
    with pytest.raises(cs.InfeasibleError, match="count=1; 0 requires 1; at least 1 of 0"):
        cs.best_inputs(A, count=1, rules=rules)


def test_a_new_rule_holds_on_a_mesh():
    n = 2_001
    A = sp.diags_array([1.0, -2.5, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    model = cs.as_model(A, disturbances=np.eye(n, 1, -10), performance=np.eye(1, n, 10))
    offer = {"near": {10: 1}, "next": {11: 1}, "far": {1_500: 1}}
    design = cs.best_inputs(model, count=2, candidates=offer, rules=Requires("near", "far"))
    assert design.chosen == ("near", "far")
    assert "near requires far" in str(design)


def test_a_new_rule_shapes_the_json(tmp_path, capsys, monkeypatch):
    free = cs.best_inputs(A, count=2).chosen
    (other,) = set(range(3)) - set(free)
    monkeypatch.setattr(Question, "rules", lambda question: [Requires(free[0], other)])
    cs.save(cs.as_model(A), path := tmp_path / "plant.npz")
    main(["best", str(path), "--count", "2", "--json"])
    fields = json.loads(capsys.readouterr().out)
    costs = {x: brute.cost(A, np.eye(3)[:, sorted([x, other])]) for x in free}
    assert fields["chosen"] == sorted([min(costs, key=costs.get), other])
    assert (fields["value"], fields["optimal"]) == (pytest.approx(min(costs.values())), True)
    assert [x["value"] for x in fields["runners_up"]] == pytest.approx([max(costs.values())])
