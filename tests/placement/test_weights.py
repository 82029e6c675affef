"""R and RN as arrays and full matrices, against python-control on each set's sub-block."""

from itertools import combinations, product

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import ctrlstruct as cs

INPUTS, OUTPUTS = list("abcde"), list("pqrst")


def problem(seed, dt=0):
    """A plant with five actuators and sensors, and strongly coupled weights in mixed units."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 4)) * (0.5 if dt else 1)
    units = 10.0 ** rng.integers(-2, 3, 5)
    B, C = rng.normal(size=(4, 5)) * units, rng.normal(size=(5, 4)) * units[:, None]
    R, RN = (np.outer(units, units) * (x @ x.T) for x in rng.normal(size=(2, 5, 6)))
    return ct.ss(A, B, C, 0, dt, inputs=INPUTS, outputs=OUTPUTS), R, RN


def regulator(plant, R, chosen):
    lqr = ct.dlqr if plant.dt else ct.lqr
    return lqr(plant.A, plant.B[:, chosen], np.eye(4), R[np.ix_(chosen, chosen)])[:2]


def estimator(plant, RN, chosen):
    lqe = ct.dlqe if plant.dt else ct.lqe
    return lqe(plant.A, np.eye(4), plant.C[chosen], np.eye(4), RN[np.ix_(chosen, chosen)])[:2]


def subsets(size):
    return [list(x) for x in combinations(range(5), size)]


@pytest.mark.parametrize(("seed", "dt"), list(product(range(3), [0, 0.1])))
@pytest.mark.parametrize("sensors", [False, True])
def test_each_set_has_its_sub_block(seed, dt, sensors):
    plant, R, RN = problem(seed, dt)
    solve, weight = (estimator, RN) if sensors else (regulator, R)
    options = {"candidates": OUTPUTS, "RN": RN} if sensors else {"candidates": INPUTS, "R": R}
    designs = cs.tradeoff(plant, count=3, sensors=sensors, **options).designs
    assert len(designs) == 3
    for design in designs:
        least = min(np.trace(solve(plant, weight, x)[1]) for x in subsets(len(design)))
        assert design.value == pytest.approx(least, rel=1e-6)
        assert design.bound <= least * (1 + 1e-9)
        assert design.gain == pytest.approx(solve(plant, weight, list(design.indices))[0], rel=1e-5)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_loop_has_both_sub_blocks(dt):
    plant, R, RN = problem(3, dt)

    def cost(u, y):
        (K, P), Y = regulator(plant, R, u), estimator(plant, RN, y)[1]
        S = R[np.ix_(u, u)] + bool(dt) * plant.B[:, u].T @ P @ plant.B[:, u]
        return np.trace(P) + np.trace(S @ K @ Y @ K.T)

    offers = {"candidates": INPUTS, "sensor_candidates": OUTPUTS}
    loop = cs.best_loop(plant, actuators=4, sensors=2, R=R, RN=RN, **offers)
    least = min(cost(u, y) for u in subsets(4) for y in subsets(2))
    assert loop.value == pytest.approx(least, rel=1e-6)
    assert loop.bound <= least * (1 + 1e-9)
    assert "LQG cost" in str(loop)


def test_every_form_of_the_own_weight():
    plant, R, _ = problem(4)
    K = regulator(plant, R, list(range(5)))[0]
    frame = pd.DataFrame(R, INPUTS, INPUTS).loc[list("edcba"), list("cabed")]
    for form in R, R.tolist(), sp.csr_array(R), frame, pd.DataFrame(R):
        assert cs.best_inputs(plant, count=0, R=form).gain == pytest.approx(K, rel=1e-6)
    named = cs.best_inputs(plant, count=1, R=dict(zip(INPUTS, R.diagonal(), strict=True)))
    for form in R.diagonal(), np.diag(R.diagonal()), [*R.diagonal(), 1, 1, 1, 1]:
        assert cs.best_inputs(plant, count=1, R=form).value == named.value


def test_an_array_is_in_the_models_order_whatever_is_on_offer():
    plant, R, _ = problem(5)
    design = cs.best_inputs(plant, count=1, candidates=["d", "b"], R=R)
    least = min(np.trace(regulator(plant, R, [0, 2, 4, new])[1]) for new in (1, 3))
    assert design.value == pytest.approx(least)


def test_the_worst_loss_of_coupled_actuators():
    plant, R, _ = problem(6)
    worst = max(np.trace(regulator(plant, R, x)[1]) for x in subsets(4))
    assert cs.best_inputs(plant, count=0, failures=1, R=R).value == pytest.approx(worst)


def test_a_device_of_two_channels_has_two_rows():
    plant, R, _ = problem(7)
    offer = {"pair": plant.B[:, :2], "triple": plant.B[:, 2:]}
    design = cs.best_inputs(plant.A, count=1, candidates=offer, R=R)
    least = min(np.trace(regulator(plant, R, x)[1]) for x in ([0, 1], [2, 3, 4]))
    assert design.value == pytest.approx(least)


def test_a_static_gain_takes_correlated_sensors_as_free_of_noise():
    plant = ct.ss([[-1, 2], [0, -1]], [0, 1], np.eye(2), 0)
    loops = [
        cs.best_loop(plant, actuators=0, sensors=0, controller_order=0, RN=RN)
        for RN in (1, [[1, 0.5], [0.5, 1]])
    ]
    assert loops[1].value == pytest.approx(loops[0].value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"R": np.eye(3)}, "R has size 3, but needs 5"),
        ({"R": np.ones((5, 2))}, "must be square"),
        ({"R": np.triu(np.ones((5, 5)))}, "must be symmetric"),
        ({"R": 2 - np.eye(5)}, "must be positive semidefinite"),
        ({"R": [1, 1, -1, 1, 1]}, "must be positive"),
        ({"failures": 1}, "R couples a, b, c, d, e, but with failures"),
        ({"dynamics": {"b": ct.tf(1, [1, 1])}}, "with dynamics"),
        ({"objective": "energy", "horizon": 1}, "R must be diagonal"),
    ],
)
def test_a_weight_without_a_meaning_is_refused(options, message):
    plant, R, _ = problem(0)
    with pytest.raises(cs.ModelError, match=message):
        cs.best_inputs(plant, count=2, candidates=INPUTS, **{"R": R} | options)
