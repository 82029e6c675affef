"""`controllable`, `stabilizable` and `effort`, on models as engineers make them."""

import itertools
import pickle

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from tests import oracles, plants
from tests.core.verification import known
from tests.core.verification.test_verify import words

TANKS = np.array([[-0.4 / 3, 0.4 / 3], [0.4 / 7, -0.4 / 7]]), np.array([1 / 3, -1 / 7])
x, y, u, k, t = sympy.symbols("x y u k t")


def verdicts(*model, **options):
    report = cs.verify(*model, trials=1, **options)
    return report.controllable, report.stabilizable


def sampled(A, b, dt):
    return cs.as_model(*known.sampled(np.array(A, dtype=float), np.array(b), dt), dt=dt)


def test_known_plants_get_no_false_verdict():
    counts = known.tally(known.cases(0, 8, known.FAMILIES | known.OTHERS))
    assert {outcome for _, outcome in counts} == {"right", "open"}
    assert counts[True, "open"] <= 0.02 * counts[True, "right"]


def test_whole_numbers_get_the_exact_verdicts():
    rng = np.random.default_rng(0)
    for A, B, _ in oracles.random_cases(3, 120, most_states=5):
        A, B, dt = np.tril(A * rng.integers(-2, 3, A.shape)), B.astype(int), rng.integers(2)
        lasting = [z for z in np.diag(A) if (abs(z) >= 1 if dt else z >= 0)]
        pencils = (sympy.Matrix(np.c_[A - z * np.eye(len(A), dtype=int), B]) for z in lasting)
        expected = oracles.rational_rank(A, B) == len(A), all(M.rank() == len(A) for M in pencils)
        assert verdicts(cs.as_model(A, B, dt=dt)) == expected


def test_noise_from_sampling_is_no_control_authority():
    A = [[0, 1, 0, 0], [-1e4, -1e3, 1e4, 0], [0, 0, 0, 1], [0, 0, -1, 0]]
    plant = sampled(A, [0, 100, 0, 0], 1)
    plant.A[2:, :2], plant.B[2:, 0] = 0, (7e-16, -4e-16)  # whatever this machine leaves
    report = cs.verify(plant)
    assert (report.passed, report.controllable, report.stabilizable) == (True, None, None)
    assert "B[2, u[0]] = 7e-16, B[3, u[0]] = -4e-16. If they are, tol=1e-15" in words(report)
    assert report.margins.uncontrollable == pytest.approx(np.exp([-1j, 1j]))
    assert report.margins.margins.min() < 1e-13
    assert verdicts(plant, tol=1e-15) == (False, False)


def test_noise_that_moves_an_eigenvalue_is_no_control_authority():
    # A motor, and a gust that nothing drives, sampled in very uneven units.
    change = [
        [0, 8.33e-4, 160, 423],
        [0, -6.94e-5, 3.83e5, 1.02e6],
        [0, -1.97e-10, -2.02e-2, -1.01e-4],
        [0, -1.69e-21, -4.44e-16, -3.15e-5],
    ]
    A, b = np.eye(4) + np.array(change) / 1.0003, np.array([2.23e-5, 8e-2, 4.13e-7, 0]) / 1.0003
    assert verdicts(cs.as_model(A, b, dt=5e-5)) == (None, True)


def test_no_repair_is_promised_past_its_limit():
    report = cs.verify(-sp.eye_array(2_001), np.ones(2_001), trials=1)
    assert "nominal_inputs can repair that only up to 2,000 states" in words(report)


def test_momentum_is_conserved_at_any_step():
    for stiffness, damping, dt in itertools.product([1e2, 1e4, 1e6], [0, 10], [1e-3, 0.1, 10]):
        K = known.laplacian([1.0])
        A, b = known.mechanical(np.array([0.1, 3]), damping * K, stiffness * K, np.array([1, -1]))
        assert True not in verdicts(sampled(A, b, dt))


def test_a_rounded_zero_leaves_the_verdict_open():
    report = cs.verify([[0, -2 * np.sin(np.pi)], [0, 0]], [0, 1])
    assert (report.controllable, report.stabilizable) == (None, None)
    assert "A[0, 1] = -2.4e-16" in words(report)
    assert "in states: 0 " in words(report)
    assert verdicts([[0, 1], [0, 0]], [0, np.cos(np.pi / 2)]) == (None, None)


def test_the_tolerance_follows_the_precision():
    singles = [part.astype(np.float32) for part in TANKS]
    assert verdicts(*TANKS) == verdicts(*singles) == (False, False)
    assert verdicts(ct.ss(singles[0], singles[1][:, None], np.eye(2), 0)) == (False, False)
    assert [cs.verify(*model).margins.rtol for model in (TANKS, singles)] == [1e-13, 1e-6]
    printed = [part.round(6) for part in TANKS]
    assert verdicts(*printed, rtol=1e-4)[0] is False


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_fast_sampling_in_odd_units_is_sound(unit, kind):
    A = [[-1e-3, 1e-3, 0], [1e-4, -2e-4, 1e-4], [0, 1e-5, -1e-5]]
    plant, units = sampled(A, [1e-3, 0, 0], 0.01), np.array([[1], [unit], [1]])
    A, B = (plant.A * units / units.T).astype(kind), (plant.B * units).astype(kind)
    assert verdicts(cs.as_model(A, B, dt=0.01)) == (True, True)


def test_modes_that_die_within_a_step_are_open_and_harmless():
    assert verdicts(sampled(plants.plate(1, 3) + 0.58 * np.eye(3), [1, 0, 0], 50)) == (None, True)


@pytest.mark.parametrize(
    ("dt", "verdict", "text"),
    [
        (0, True, "yes, these modes decay in continuous time"),
        (0.1, False, "NO, not all of these modes decay in discrete time (dt = 0.1)"),
        (None, None, "yes in continuous time, but NO in discrete time"),
    ],
)
def test_stability_names_its_timebase(dt, verdict, text):
    report = cs.verify(ct.ss([[1, 0.1], [0, -1.2]], [[1], [0]], np.eye(2), 0, dt))
    assert (report.stabilizable, report.margins.stabilizable) == (verdict, bool(verdict))
    assert text in words(report)
    assert text in words(report.margins)


def flow(x):
    return 0.4 * np.sqrt(x[0] - x[1])


@pytest.mark.parametrize(
    ("rates", "at", "verdict"),
    [
        (lambda x, u: [(u - flow(x)) / 2, (flow(x) - u) / 3], ([2, 1], 0.4), False),
        (lambda x, u: [x[1], -100 * x[0] + 50 * x[2] ** 2, u - x[2]], ([0, 0, 0], 0), False),
        (lambda x, u: [(u - 200 * (x[0] - x[1])) / 3e5, (x[0] - x[1]) / 25e4], ([20, 20], 0), True),
    ],
)
def test_linearised_models(rates, at, verdict):
    system = ct.nlsys(lambda t, x, u, _: np.array(rates(x, u[0])), states=len(at[0]), inputs=1)
    assert verdicts(cs.linearize(system, at[0], [at[1]])) == (verdict, verdict)


@pytest.mark.parametrize(
    "rates", [{x: y + sympy.sin(t) * u, y: -x + sympy.cos(t) * u}, {x: u, y: t * u}]
)
def test_a_jacobian_that_varies_proves_nothing(rates):
    report = cs.verify(cs.from_equations(rates, inputs=u))
    assert (report.controllable, report.stabilizable) == (None, None)
    assert words(report).startswith("Undecided: the Jacobians depend on the time t.")


def test_a_float_beside_a_symbol():
    f = k * (x - y) + 0.3 * u
    assert verdicts(cs.from_equations({x: -f / 3.0, y: f / 7.0}, inputs=u)) == (False, False)
    assert verdicts(cs.from_equations({x: u - f / 3.0, y: f / 7.0}, inputs=u)) == (True, True)
    A, B = sympy.Matrix([[-k / 3.0, k / 3.0], [k / 7.0, -k / 7.0]]), TANKS[1]
    assert verdicts(A, B) == (False, False)


def test_without_values_the_pattern_decides():
    fork = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]], dtype=bool)
    assert verdicts(fork, np.eye(3, dtype=bool)) == (True, True)
    assert verdicts(fork, np.arange(3) == 0) == (False, False)
    assert verdicts(np.eye(2, dtype=bool), np.arange(2) == 0) == (False, None)
    assert cs.verify(fork, np.eye(3, dtype=bool)).effort is None


def test_the_boeing_is_stabilizable(data):
    report = cs.verify(cs.load(data / "models/compleib_ac10.mat"), trials=1)
    assert (report.controllable, report.stabilizable) == (False, True)
    assert "in states: 28, 43, 44, 51, 52, 53, 54 stabilizable: yes" in words(report)


@pytest.mark.parametrize(
    ("hidden", "expected"), [(0, (True, True)), (-9, (False, True)), (9, (False, False))]
)
def test_the_screen_of_a_large_model_misses_no_mode(hidden, expected):
    rng, n = np.random.default_rng(1), 210
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 2))
    if hidden:
        A[-2:], B[-2:] = hidden * np.eye(n)[-2:] + np.eye(n, k=1)[-2:], 0
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    assert verdicts(Q @ A @ Q.T, Q @ B) == expected


def test_past_the_limit_of_round_off_the_verdict_is_open():
    report = cs.verify(sp.eye_array(1001, k=-1), np.eye(1001)[0], trials=1)
    assert (report.nominal_rank, report.controllable, report.effort) == (1001, None, None)
    assert "controllable" not in str(report)
    assert "not checked above 1,000 states" in str(report)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("turn", [1, 1j])
def test_effort_is_the_norm_of_the_lqr_gain(dt, turn):
    A, B = plants.pendulums(2) * turn / 4, np.eye(4)[:, 2:3]
    solve = scipy.linalg.solve_discrete_are if dt else scipy.linalg.solve_continuous_are
    P = solve(A, B, np.eye(4), np.eye(1))
    gain = B.T @ P @ A / (1 + B.T @ P @ B) if dt else B.T @ P
    report = cs.verify(cs.as_model(A, B, dt=dt))
    assert report.effort == pytest.approx(np.linalg.norm(gain))
    assert str(report).splitlines()[0] == "Passed: the model is controllable."


@pytest.mark.parametrize("count", [7, 12])
def test_the_headline_warns_of_a_hopeless_lqr(count):
    report = cs.verify(cs.augment(plants.pendulums(count)), trials=1)
    assert report.effort > 1e6
    assert "best_inputs" in report._summary().headline
    assert cs.verify([[1]], [0]).effort == np.inf


def test_failures_agree_with_trying_each_loss():
    rng = np.random.default_rng(0)
    for _ in range(20):
        A, B = np.diag(rng.integers(-1, 1, 3)), rng.integers(-1, 2, (3, 4))
        failures, fatal, ranks = rng.integers(1, 3), [], []
        for loss in sorted((s for s in oracles.subsets(range(4)) if len(s) <= failures), key=len):
            ranks.append(oracles.rational_rank(A, np.delete(B, list(loss), axis=1)))
            if ranks[-1] < 3 and not any(set(other) <= set(loss) for other in fatal):
                fatal.append(loss)
        report = cs.verify(A, B, failures=failures, trials=1)
        assert (report.controllable, report.nominal_rank) == (not fatal, min(ranks))
        assert set(report.vital) == {tuple(f"u[{i}]" for i in loss) for loss in fatal if loss}
        assert report.ranks[0] == oracles.rational_rank(*report.sample(0))


def test_parallel_thrusters_are_no_spares_for_a_third():
    report = cs.verify(np.zeros((2, 2)), [[1, 2, 1], [1, 2, 3]], failures=1)
    assert (report.passed, report.controllable, report.vital) == (True, False, (("u[2]",),))
    assert "u[2] cannot be spared" in words(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    with pytest.raises(cs.ModelError, match="more than 2,000 ways"):
        cs.verify([[0]], np.ones((1, 40)), failures=3)


def test_targets_in_floating_point():
    rod = sampled(plants.plate(1, 3), [0, 1, 0], 0.1)
    rod.B[0, 0] = np.nextafter(rod.B[2, 0], 1)
    apart, tied = (cs.verify(rod, targets=targets) for targets in ([0, 1], [0, 2]))
    assert (apart.controllable, tied.passed, tied.controllable) == (True, True, False)
    assert words(apart).startswith("Passed: the targets can be steered. targets: 0, 1")
    assert "controllable" not in str(tied)
    for C, verdict in ([1, 0, 1], True), ([1, 0, -1], False):
        assert verdicts(cs.as_model(rod, C=C), targets="outputs")[0] is verdict
    through = ct.ss(rod.A, rod.B, [[1, 0, -1]], 1, 0.1)
    assert verdicts(through, targets="outputs")[0]


def test_a_target_that_only_noise_reaches_is_open():
    A = [[0, np.sin(np.pi)], [0, 0]]
    assert [verdicts(A, [0, 1], targets=target)[0] for target in (0, 1)] == [None, True]


def test_descriptor_models():
    M, K = plants.beam(3)
    beam = cs.from_second_order(M, K, forces=np.eye(6)[4])
    report = cs.verify(beam, trials=1)
    A, B, E = report.sample(0)
    assert report.controllable
    assert cs.kalman_rank(cs.as_model(A, B, E=E)) == 12
    assert (E != beam.E).sum() == (beam.E != 0).sum()
    rates = np.sqrt(scipy.linalg.eigvalsh(K, M))
    assert np.sort(report.margins.eigenvalues.imag)[6:] == pytest.approx(rates)

    # Solving with this E fills the matrix in, and blurs a rank of 1.
    A = np.outer([1, 0, 0], [-0.3, 0.7, 1.1])
    mass = plants.plate(1, 3) + 8 * np.eye(3)
    assert len(cs.controllability_margins(cs.as_model(A, [1, 0, 0], E=mass)).uncontrollable) == 2

    constrained = cs.as_model([[0, 1], [1, 0]], [0, 1], E=np.diag([1, 0]))
    assert verdicts(constrained) == (None, None)
    with pytest.raises(cs.ModelError, match="index above 1"):
        cs.controllability_margins(constrained)


def test_a_picture_claims_full_rank_only_for_a_plain_yes():
    def title(*model, **options):
        return cs.verify(*model, **options).plot().axes[0, 0].get_title()

    assert title(np.diag([1, 2]), [1, 1]).startswith("Full rank in 10 of 10")
    assert title(np.eye(2), [1, 1], targets=0).startswith("Full rank of the targets")
    assert "unperturbed rank is only 1 of 2" in title(np.eye(2), [1, 1])
    assert "full rank" not in title(*TANKS).lower()
