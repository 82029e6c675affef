"""Every result prints, plots, pickles and tabulates, whatever the model."""

import pickle
from dataclasses import replace
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.model.adapters import recognise


def measured(model):
    return replace(model, C=model.A[:1, :], D=model.B[:1, :], outputs=("y",))


CALLS = {
    "as_model": cs.as_model,
    "zero_pattern": cs.zero_pattern,
    "diagnose": cs.diagnose,
    "minimum_inputs": cs.minimum_inputs,
    "minimum_sensors": cs.minimum_sensors,
    "certificate": lambda model: cs.minimum_inputs(model).certificate(),
    "spares": lambda model: cs.minimum_inputs(model, failures=1),
    "candidates": lambda model: cs.minimum_inputs(model, candidates=np.tri(len(model.states))),
    "classify_states": cs.classify_states,
    "classify_edges": cs.classify_edges,
    "weak_points": lambda model: cs.weak_points(cs.augment(model)),
    "target_inputs": lambda model: cs.target_inputs(model, targets=model.states[-1]),
    "target_sensors": lambda model: cs.target_sensors(model, targets=model.states[-1]),
    "fault_sensors": lambda model: cs.fault_sensors(model, faults=list(model.states)),
    "verify_faults": lambda model: cs.verify(model, cs.fault_sensors(model, faults=[0]), trials=1),
    "fixed_modes": lambda model: cs.fixed_modes(measured(model), "diagonal"),
    "observability": lambda model: cs.diagnose(model, sensors=True),
    "nominal_inputs": cs.nominal_inputs,
    "verify": lambda model: cs.verify(model, trials=1, rng=0),
    "controllability_margins": cs.controllability_margins,
    "control_energy": lambda model: cs.control_energy(model, horizon=1),
    "best_inputs": lambda model: cs.best_inputs(model, count=1),
    "best_sensors": lambda model: cs.best_sensors(model, count=1),
    "tradeoff": lambda model: cs.tradeoff(model, count=min(2, len(model.states))),
    "best_loop": lambda model: cs.best_loop(model, actuators=1, sensors=1),
    "strong_controllability": cs.strong_controllability,
    "strong_inputs": cs.strong_inputs,
    "node_measures": lambda model: cs.node_measures(model, samples=10, rng=0),
}


def random_model(seed):
    """A small model with round-off in some zeros, and any storage, names, roles and timebase."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    A = np.diag(-rng.integers(1, 5, n)) + rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 0.2)
    A = A + (A == 0) * (rng.random((n, n)) < 0.3) * 10 ** rng.uniform(-16, -12, (n, n))
    stored = [np.array, np.array, sp.csr_array, np.array, sympy.Matrix, lambda A: A != 0][seed % 6]
    return cs.as_model(
        stored(A),
        np.eye(n)[0],
        states=[f"<b>${k}_%" for k in range(n)] if rng.random() < 0.5 else None,
        disturbances=np.ones(n) if rng.random() < 0.3 else None,
        dt=0.1 if rng.random() < 0.2 else 0,
    )


PATTERNS = 5, 11  # the seeds of the models without values
# The seeds of the sampled models that take more devices to stabilise than the call has
TOO_FEW = {"best_inputs": [2, 8], "best_sensors": [2], "best_loop": [2, 8], "tradeoff": [8]}
NEEDS_NUMBERS = {"controllability_margins", "control_energy"}


@pytest.mark.parametrize("name", CALLS)
def test_every_result_prints_plots_and_pickles(name):
    results = []
    for seed in range(12):
        if seed in PATTERNS and name in {*NEEDS_NUMBERS, *TOO_FEW}:
            with pytest.raises(cs.ModelError, match="pattern without values"):
                CALLS[name](random_model(seed))
        elif seed in TOO_FEW.get(name, []):
            with pytest.raises(cs.InfeasibleError, match="Too few"):
                CALLS[name](random_model(seed))
        else:
            results.append(CALLS[name](random_model(seed)))
    for result in results:
        assert str(pickle.loads(pickle.dumps(result))) == str(result) != ""
        assert "<b>" not in result._repr_html_()
        if hasattr(result, "to_pandas") and find_spec("pandas"):
            assert (
                not result.to_pandas().drop(columns="target", errors="ignore").isna().any(axis=None)
            )
    for result in results[:2] if hasattr(results[0], "plot") else ():
        assert result.plot().figure.axes
        plt.close("all")


@pytest.mark.parametrize(
    "name", sorted(CALLS.keys() - {"weak_points", "verify_faults"})
)  # two calls
def test_a_call_converts_its_model_once(name, monkeypatch):
    model = cs.as_model([[1, 0, 0], [1, -2, 0], [0, 1, -3]], [0, 1, 0])
    converted, parts = [], recognise.parts
    monkeypatch.setattr(recognise, "parts", lambda given: converted.append(given) or parts(given))
    str(CALLS[name](model))
    assert len(converted) == 1


def test_an_answer_about_a_jacobian_says_so():
    a, b, c, k1, k2, k3 = sympy.symbols("a b c k1:4")
    equations = {a: -k1 * a, b: -k2 * b, c: k3 * a * b}
    moving, fixed = cs.from_equations(equations), cs.from_equations(equations, at={a: 1, b: 2})
    assert "nonlinear_sensors" in str(cs.nominal_sensors(moving))
    for call in cs.minimum_inputs, cs.diagnose, cs.classify_states, cs.classify_edges:
        for model in moving, cs.augment(cs.as_model(moving, states=["a", "b", "c"])):
            assert "frozen" in str(call(model))
        assert "frozen" not in str(call(fixed))
