"""A pattern as symbols and as LaTeX, and SymPy's own systems."""

import numpy as np
import pytest
import sympy
from sympy.physics.control import lti

import ctrlstruct as cs


def test_each_nonzero_gets_a_symbol_of_its_own():
    A, B = np.random.default_rng(0).random((12, 12)) < 0.3, np.ones((12, 1))
    symbols = sympy.Matrix.hstack(*cs.zero_pattern(A, B).to_sympy())
    assert (np.array(symbols) != 0).tolist() == np.c_[A, B != 0].tolist()
    assert len(symbols.free_symbols) == A.sum() + 12
    assert cs.kalman_rank(*cs.zero_pattern(-np.eye(2), [1, 1]).to_sympy()) == 2
    assert cs.zero_pattern(A).to_sympy()[1].shape == (12, 0)


def test_latex_is_bounded_and_keeps_names_as_text():
    model = cs.as_model([[0, 1], [2, 0]], [0, 1], states=["x_1", r"$\href{a}"])
    latex = cs.zero_pattern(model)._repr_latex_()
    assert r"A = \begin{bmatrix} 0 & {*} \\ {*} & 0 \end{bmatrix}" in latex
    assert r"\mathrm{x\_1} \\ \mathrm{\$\backslash href\{a\}}" in latex
    assert len(cs.zero_pattern(np.ones((300, 300)))._repr_latex_()) < 4000


@pytest.mark.skipif(not hasattr(lti, "DiscreteStateSpace"), reason="needs SymPy 1.15")
@pytest.mark.parametrize(("period", "dt"), [(sympy.S.Half, 0.5), (sympy.Symbol("T"), True)])
def test_sympys_discrete_state_space(period, dt):
    system = lti.DiscreteStateSpace(sympy.diag(2, 3), sympy.Matrix([1, 0]), sampling_time=period)
    assert cs.as_model(system).dt == dt
    better = cs.augment(system)
    assert (type(better), better.sampling_time, better.num_inputs) == (type(system), period, 2)


@pytest.mark.parametrize("star", ["*", " * ", "∗", "×"])
@pytest.mark.parametrize("zero", [0, 0.0, "0"])
def test_a_pattern_is_typed_with_stars(star, zero):
    model = cs.as_model([[zero, star], [star, zero]], [zero, star], C=np.array([star, "0"]))
    assert model.A.dtype == model.B.dtype == model.C.dtype == bool
    assert (model.A.tolist(), model.B.tolist()) == ([[0, 1], [1, 0]], [[0], [1]])


def test_stars_beside_numbers_are_independent_parameters():
    A = cs.as_model([["*", "0"], [2.5, "*"]]).A
    assert (len(A.free_symbols), float(A[1, 0]), A[0, 1]) == (2, 2.5, 0)
    assert cs.kalman_rank([["*", 0], [0, "*"]], [1, 1]) == 2


def test_other_text_in_a_pattern_is_refused():
    with pytest.raises(cs.ModelError, match=r"A\[0, 1\] is 'k'"):
        cs.as_model([["*", "k"], [0, 0]])
