"""Projections tend to the full model, as dense solves of it tell."""

from itertools import islice

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from ctrlstruct.algorithms.linalg.reduction.first_order import FirstOrder
from ctrlstruct.algorithms.linalg.reduction.open_loop import OpenLoop
from ctrlstruct.algorithms.linalg.reduction.second_order import SecondOrder
from ctrlstruct.algorithms.linalg.reduction.sparse_lu import ReductionError, check_fill
from tests import meshes


def never():
    pass


def level(reduction, index, B, C, modes=False):
    return next(islice(reduction.projections(B, C, modes=modes), index, None))


@pytest.mark.parametrize("options", [{"reaction": 60}, {"reaction": 150, "wind": 20}])
def test_unstable_modes_are_kept_even_if_no_output_sees_them(options):
    mesh = meshes.heat(12, 15, **options)
    small = level(FirstOrder(mesh.A, mesh.E, False, never), 0, mesh.Bw[:, :0], mesh.Cz[:0])
    true, kept = (np.linalg.eigvals(A) for A in (mesh.solved([])[0], small.A))
    assert (true.real > 0).any()
    np.testing.assert_allclose(np.sort(kept[kept.real > 0]), np.sort(true[true.real > 0]), 1e-6)


def test_the_maps_are_inverse_to_each_other_and_lift_a_gain():
    for mesh in meshes.heat(12, 15, wind=10, grading=1.5), meshes.vibration(9, 12):
        is_heat = len(mesh.points) == mesh.A.shape[0]
        made = (
            FirstOrder(mesh.A, mesh.E, False, never) if is_heat else SecondOrder(*mesh[:2], never)
        )
        small = level(made, 0, mesh.Bw, mesh.Cz)
        gain = np.random.default_rng(0).normal(size=(2, small.order))
        for side in small, small.dual():
            np.testing.assert_allclose(side.outputs(side.lift(gain)), gain, atol=1e-8)
        np.testing.assert_allclose(small.inputs(small.outputs(mesh.A)), small.A, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"grading": 1.6}, {"wind": 25}, {"insulated": True}])
def test_the_open_loop_cost_of_the_rest_is_that_of_a_dense_lyapunov_equation(options):
    mesh = meshes.heat(12, 15, reaction=-20, **options)
    identity, reduction = sp.eye_array(180, format="csr"), FirstOrder(*mesh[:2], False, never)
    small = level(reduction, 0, mesh.Bw, mesh.Cz, modes=True)
    samples = OpenLoop(*mesh[:2], mesh.E, identity, reduction.rates, False, never)
    C, B = small.outputs(identity), small.inputs(mesh.E)
    rest, error = samples.rest(small.A, C.T @ C, B @ B.T, resonant=False)
    lyapunov = scipy.linalg.solve_continuous_lyapunov
    whole = np.trace(lyapunov(mesh.solved([])[0], -np.eye(180)))
    true = whole - np.trace(C @ lyapunov(small.A, -B @ B.T) @ C.T)
    assert abs(rest - true) <= error + 1e-6 * whole <= 1e-4 * whole < 0.1 * true


def test_a_lightly_damped_model_in_first_order_form_is_refused():
    mesh = meshes.vibration(9, 12)
    with pytest.raises(ReductionError, match="lightly damped"):
        level(FirstOrder(mesh.A, mesh.E, False, never), 0, mesh.Bw, mesh.Cz)


def test_structures_that_may_not_decay_are_refused():
    M, D, K, points = meshes.plate_matrices(9, 12)
    for damping, reason in (0 * D, "no damping"), (D - M, "damping is negative"):
        with pytest.raises(ReductionError, match=reason):
            SecondOrder(*meshes.structure(M, damping, K, points)[:2], never)


def test_a_random_network_is_refused_but_not_a_tree_or_a_mesh_with_a_hub():
    n, rng = 60_000, np.random.default_rng(0)

    def graph(tails, heads):
        return sp.csr_array((np.ones(len(tails)), (tails, heads)), shape=(n, n))

    with pytest.raises(ReductionError, match="too widely"):
        check_fill(graph(*rng.integers(n, size=(2, 3 * n))))
    check_fill(graph(np.arange(1, n), rng.integers(np.arange(1, n))))
    check_fill(abs(meshes.heat(200, 300).A) + graph(np.arange(n), np.zeros(n, int)))
