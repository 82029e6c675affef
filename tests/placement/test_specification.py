"""The forms of the weights, and errors that name their cause."""

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs

CART = cs.as_model([[0, 1], [0, -1]], states=["x", "v"])


@pytest.mark.parametrize("name", ["Q", "QN"])
def test_every_form_of_a_weight_means_the_same(name):
    forms = [4, 1], np.diag([4, 1]), {"x": 4}, {0: 4.0}, sp.diags([4.0, 1]), sympy.diag(4, 1)
    values = {cs.best_inputs(CART, **{name: form}).value for form in forms}
    assert len(values) == 1
    assert values != {cs.best_inputs(CART).value}
    assert cs.best_inputs(CART, **{name: 3}).value == cs.best_inputs(CART, **{name: [3, 3]}).value


def test_the_former_name_of_the_covariance():
    assert cs.best_inputs(CART, disturbance=[4, 2]).value == cs.best_inputs(CART, QN=[4, 2]).value
    with pytest.raises(TypeError, match="former name of QN"):
        cs.best_inputs(CART, QN=1, disturbance=1)


def test_an_unstable_mode_needs_no_weight():
    assert cs.best_inputs(np.diag([2, -1]), count=1, Q=0).value == pytest.approx(4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (np.eye(2, dtype=bool), {}, "A is a pattern without values"),
        (sympy.Matrix([[sympy.Symbol("k")]]), {}, r"A\[0, 0\] is k"),
        ([[1j]], {}, "complex"),
        (np.zeros((0, 0)), {}, "no states"),
        (sp.eye(2_001), {}, "Past 2,000 it must be reduced, but .* do not decay"),
        (cs.as_model(-np.eye(60), sp.eye(60, 10**5)), {}, "20,000 actuators of the model's own"),
        (CART, {"Q": [1, -1]}, "semidefinite, but it is -1 for the state v"),
        (CART, {"Q": [[1e8, 1e5], [1e5, 1]]}, "semidefinite, but it has the eigenvalue"),
        (CART, {"Q": [[1, 1], [0, 1]]}, "symmetric"),
        (CART, {"Q": np.eye(3)}, r"shape \(3, 3\), but the model has 2 states"),
        (CART, {"Q": {"w": 1}}, "In Q: Unknown state 'w'"),
        (CART, {"Q": np.nan}, "finite"),
        (CART, {"QN": [1, 2, 3]}, "QN has length 3"),
        (CART, {"R": 0}, "R must be positive"),
        (CART, {"R": {"v": -1}}, r"R\['v'\] must be positive"),
        (CART, {"R": {"u": 1}}, "In R: Unknown state 'u'"),
        (CART, {"count": 2, "forbidden": "x"}, "count=2 is too many: only 1 state is on offer"),
        (CART, {"count": -1}, "at least 0"),
        (CART, {"count": 40, "failures": 5}, "ways to lose 5 of 40 inputs"),
        (CART, {"forbidden": ["x", "v"]}, "every state is forbidden"),
        (CART, {"objective": "h2"}, "'lqr' or 'energy'"),
        (CART, {"horizon": 1}, 'only with objective="energy"'),
        (CART, {"objective": "energy", "Q": 2}, 'only with objective="lqr"'),
        (CART, {"objective": "energy"}, "needs a stable A"),
        (CART, {"forbidden": "v", "controllable": True}, "the model is not controllable"),
        (CART, {"workers": 0}, "workers must be at least 1"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        cs.best_inputs(model, **options)


def test_a_matrix_that_fits_no_inputs_is_refused():
    with pytest.raises(cs.ModelError, match="one number, or a mapping"):
        cs.best_inputs(CART, R=np.eye(3))


def test_a_mode_out_of_reach_is_named_with_its_states():
    A = [[0.1, 2, 0], [-2, 0.1, 0], [1, 0, -1]]
    model = cs.as_model(A, states=["p", "q", "r"])
    with pytest.raises(cs.InfeasibleError, match=r"mode at 0.1 ± 2j.*2 states: p, q") as caught:
        cs.best_inputs(model, forbidden=["p", "q"])
    assert caught.value.states == ("p", "q")
    with pytest.raises(cs.InfeasibleError, match="no allowed sensor can see it"):
        cs.best_sensors(cs.dual(model), forbidden=["p", "q"])
