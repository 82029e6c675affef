"""Models with E: how they are made, and the ordinary systems that they come to."""

import pickle

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from sympy.physics.mechanics import dynamicsymbols

import ctrlstruct as cs
from ctrlstruct.model import descriptor
from ctrlstruct.model.model import explicit_form

M, K, DAMPING = np.array([[2.0, 1], [1, 3]]), np.array([[5.0, -2], [-2, 2]]), np.diag([0.1, 0])


def response(E, A, B, C, D, s=0.3 + 0.9j):
    return C @ np.linalg.solve(s * E - A, B) + D


def test_to_statespace_keeps_the_response_and_the_meaning_of_each_name():
    rng = np.random.default_rng(0)
    for trial in range(300):
        n = int(rng.integers(2, 7))
        rank = int(rng.integers(1, n + 1))
        E = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n))
        if trial % 2:
            E[:, rng.permutation(n)[rank:]] = 0
        A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 2))
        rows, units = 10.0 ** rng.integers(-4, 5, (2, n))
        names, down = list("abcdef"[:n]), rows[:, None]
        model = cs.as_model(
            down * A * units, down * B, C=np.diag(units), E=down * E * units, states=names
        )
        plant = model.to_statespace()
        assert plant.nstates == rank
        ours = response(np.eye(rank), plant.A, plant.B, plant.C, plant.D)
        assert ours == pytest.approx(response(E, A, B, np.eye(n), 0), rel=1e-5, abs=1e-7)
        kept = [names.index(name) for name in plant.state_labels]
        assert plant.C[kept] / units[kept] == pytest.approx(np.eye(rank), abs=1e-6)


def test_an_algebraic_variable_is_eliminated():
    plant = cs.as_model([[-1, 1], [1, -2]], [1, 0], E=np.diag([0, 4])).to_statespace()
    assert (plant.state_labels, plant.A.tolist(), plant.B.tolist()) == (
        ["x[1]"],
        [[-0.25]],
        [[0.25]],
    )


def test_solving_with_e_leaves_exact_zeros():
    rng = np.random.default_rng(1)
    E, A = rng.normal(size=(2, 6, 6))
    E[:3, 3:] = A[:3, 3:] = 0
    E[3:] *= 100  # pivoting would mix these rows into the others
    assert not cs.as_model(A, np.eye(6)[5], E=E).to_statespace().B[:3].any()


@pytest.mark.parametrize(
    ("E", "A", "message"),
    [
        (np.diag([1, 1, 0]), [[0, 1, 0], [0, 0, 1], [1, 0, 0]], "index above 1.*equations of c "),
        (
            [[1, 1, 0], [1, 1, 0], [0, 0, 1]],
            [[1, 2, 0], [1, 2, 0], [0, 1, 1]],
            "singular: the equations of a, b ",
        ),
        (np.diag([1, 0, 0]), [[1, 1, 1], [1, 0, 0], [2, 0, 0]], "singular: the equations of b, c "),
    ],
)
def test_what_has_no_ordinary_form_is_refused_with_its_cause(E, A, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.as_model(A, E=E, states=list("abc")).to_statespace()


@pytest.mark.parametrize("kind", [np.array, sp.csc_matrix, sympy.Matrix])
def test_second_order_models(kind):
    model = cs.from_second_order(
        kind(M), kind(K), damping=kind(DAMPING), forces=[1, 0], coordinates=["a", "b"]
    )
    better = pickle.loads(pickle.dumps(cs.augment(model, "b_dot")))
    plant = better.to_statespace()
    assert plant.state_labels == ["a", "b", "a_dot", "b_dot"]
    assert M @ np.c_[plant.A, plant.B][2:] == pytest.approx(np.c_[-K, -DAMPING, np.eye(2)])
    assert plant.A[:2].tolist() == [[0, 0, 1, 0], [0, 0, 0, 1]]
    assert sp.issparse(model.E) == (kind is sp.csc_matrix)
    for survivor in better, cs.zero_pattern(better), cs.dual(cs.dual(better)):
        assert cs.augment(survivor, "a").inputs[-1].startswith("u_a_dot")


def test_positions_can_be_measured_but_not_actuated():
    model = cs.from_second_order(M, K)
    assert set(cs.minimum_inputs(model, cost=[0, 0, 1, 1])) <= {2, 3}
    assert set(cs.minimum_sensors(model, forbidden=[2, 3])) <= {0, 1}
    with pytest.raises(cs.ModelError, match="kinematic"):
        cs.as_model(model, [1, 0, 0, 0])


def test_second_order_symbols_and_patterns():
    q, k = dynamicsymbols("q"), sympy.Symbol("k")
    model = cs.from_second_order([[2]], [[k]], coordinates=[q])
    assert (model.states, model.A.tolist(), model.E) == (
        (q, q.diff()),
        [[0, 1], [-k, 0]],
        sympy.diag(1, 2),
    )
    assert cs.from_second_order(M != 0, K != 0).A.dtype == bool
    assert cs.from_second_order(M.astype("f4"), K.astype("f4")).A.dtype == np.float32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": np.eye(3)}, r"damping must have shape \(2, 2\)"),
        ({"forces": [1, 0, 0, 0]}, "forces must have 2 rows"),
        ({"coordinates": ["a"]}, "1 coordinate"),
        ({"coordinates": ["a", "a_dot"]}, "ambiguous"),
    ],
)
def test_bad_second_order_models(options, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.from_second_order(M, K, **options)


def test_e_is_copied_transposed_and_shown():
    E = np.array([[1.0, 2], [0, 1e-9]])
    model = cs.as_model(-np.eye(2), [1, 0], E=E, tol=1e-6)
    E[0, 0] = 7
    assert cs.dual(model).E.tolist() == [[1, 0], [2, 1e-9]]
    assert str(cs.zero_pattern(model)).splitlines()[1:] == [
        "  0  * * | * 0 | *",
        "  1  0 * | 0 * | 0",
    ]
    assert cs.as_model(E).E is cs.zero_pattern(E).E is None
    for wrong, message in (model, "E of its own"), (np.eye(3), "shape of A"):
        with pytest.raises(cs.ModelError, match=message):
            cs.as_model(wrong, E=E)


def test_the_timebase():
    sampled = cs.as_model(K, dt=0.1)
    assert [cs.as_model(sampled, dt=dt).dt for dt in (None, 0, 2)] == [0.1, 0, 2]
    assert cs.as_model(K, dt=True).dt is True
    for wrong, error in (-1, ValueError), (np.nan, ValueError), ("1", TypeError):
        with pytest.raises(error, match="dt must be"):
            cs.as_model(K, dt=wrong)


def test_python_control_is_told_how_to_take_a_model():
    with pytest.raises(TypeError, match=r"to_statespace\(\)"):
        ct.lqr(cs.augment(K), np.eye(2), 1)


def test_pymor_models():
    from pymor.models.iosys import LTIModel, SecondOrderModel

    B, C, s = np.array([[1.0], [0]]), np.array([[0, 1.0]]), 0.3 + 0.9j
    for theirs in (
        LTIModel.from_matrices(K, B, C),
        LTIModel.from_matrices(
            sp.csc_matrix(K), B, C, np.ones((1, 1)), sp.csc_matrix(M), sampling_time=0.5
        ),
        SecondOrderModel.from_matrices(M, DAMPING, K, B, C),
        SecondOrderModel.from_matrices(M, DAMPING, K, B, C, 2 * C),
    ):
        plant = cs.as_model(theirs).to_statespace()
        assert plant(s) == pytest.approx(theirs.transfer_function.eval_tf(s).item())
        assert plant.dt == theirs.sampling_time


def network_with_algebraic_variables(rng, dynamic, algebraic):
    """Sparse, in mixed units, with the equations and the variables in unrelated orders."""
    n = dynamic + algebraic
    A = sp.random_array((n, n), density=1.2 / n, random_state=rng) - sp.eye_array(n) * 0.3
    E = sp.diags_array(np.r_[rng.uniform(1, 2, dynamic), np.zeros(algebraic)])
    B, C = (sp.random_array(shape, density=0.02, random_state=rng) for shape in [(n, 40), (3, n)])
    rows, columns = (
        sp.diags_array(10.0 ** rng.integers(-4, 5, n)).tocsr()[rng.permutation(n)] for _ in "rc"
    )
    return rows @ E @ columns.T, rows @ A @ columns.T, rows @ B, C @ columns.T


@pytest.mark.parametrize("seed", range(5))
def test_sparse_elimination_agrees_with_dense_down_to_the_exact_zeros(seed, monkeypatch):
    E, A, B, C = network_with_algebraic_variables(np.random.default_rng(seed), 40, 260)
    model = cs.as_model(A, B, C=C, E=E, states=[f"s{i}" for i in range(300)])
    assert descriptor.without_algebraic(model.matrices) is not None
    sparse = model.to_statespace()
    monkeypatch.setattr(descriptor, "_DENSE_STATES", 300)
    dense = model.to_statespace()
    assert sparse.state_labels == dense.state_labels
    for name in "ABCD":
        np.testing.assert_allclose(getattr(sparse, name), getattr(dense, name), rtol=1e-8)


def test_only_dynamic_states_count_against_the_limit():
    n = 30_000  # a capacitor, and a chain of unit resistors from it to the ground
    A = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    A[0, 0] = -1
    E = sp.csr_array(([2.0], ([0], [0])), shape=(n, n))
    assert descriptor.dynamic_states(A, E) == 1
    plant = explicit_form(cs.as_model(A, sp.eye_array(n), E=E))
    np.testing.assert_allclose(plant.A, [[-0.5 / n]], rtol=1e-5)
    np.testing.assert_allclose(plant.B[0], 0.5 * (1 - np.arange(n) / n), rtol=1e-5)


def test_a_large_model_of_index_two_is_still_refused():
    n = 250  # the algebraic block is singular by its values, up to round-off
    drop = np.diff(np.eye(n), axis=0)[1:]
    A = -drop.T * np.random.default_rng(0).uniform(1, 2, n - 2) @ drop
    A[0, 1] = A[1, 0] = 1
    E = sp.csr_array(([1.0], ([0], [0])), shape=(n, n))
    with pytest.raises(cs.ModelError, match="index above 1"):
        cs.as_model(A, E=E).to_statespace()
