import io
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from distributed import Client, LocalCluster

import ctrlstruct as cs
from ctrlstruct.algorithms.modular import wiedemann
from ctrlstruct.core import verify
from ctrlstruct.support import progress
from tests import oracles
from tests.families import family


def words(result):
    return " ".join(str(result).split())


def pendulums(l1, l2):
    M, m, g = sympy.symbols("M m g", positive=True)
    A = sympy.Matrix(
        [
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            [(M + m) * g / (M * l1), m * g / (M * l1), 0, 0],
            [m * g / (M * l2), (M + m) * g / (M * l2), 0, 0],
        ]
    )
    return cs.as_model(A, sympy.Matrix([0, 0, -1 / (M * l1), -1 / (M * l2)]))


def test_each_rank_is_the_rank_of_its_sample():
    rng = np.random.default_rng(0)
    for A, _, _ in oracles.random_cases(11, 150):
        A, B = A * 3.0, (rng.random((len(A), 2)) < 0.4) * -2.0
        report = cs.verify(A, B, trials=2, scale=0.1, rng=rng)
        assert report.passed is bool(report) is cs.is_structurally_controllable(A, B)
        assert report.nominal_rank == oracles.rational_rank(A, B)
        for k, rank in enumerate(report.ranks):
            assert rank == oracles.rational_rank(*report.sample(k))
            for given, moved in zip((A, B), report.sample(k), strict=True):
                assert np.array_equal(moved != given, given != 0)
                assert (np.abs(moved - given) <= 0.1 * np.abs(given)).all()


def test_the_verdict_comes_from_the_ranks():
    # Too small a scale changes no float, so the tie survives although the pattern is fine.
    assert cs.verify(np.eye(2), [1, 1], scale=1e-30, trials=3).ranks == (1, 1, 1)


def test_the_largest_floats_stay_finite():
    report = cs.verify(np.eye(4) * np.finfo(float).max, np.ones(4))
    assert report.passed
    assert np.isfinite(report.sample(0)[0]).all()


def test_the_same_rng_gives_the_same_report():
    A, B = np.diag([1.0, 2, 3]), np.ones(3)
    first = cs.verify(A, B)
    assert np.array_equal(first.sample(9)[0], cs.verify(A, B, rng=first.seed).sample(-1)[0])
    assert not np.array_equal(first.sample(0)[0], first.sample(1)[0])
    assert first.seed != cs.verify(A, B).seed
    assert len({cs.verify(A, B, rng=np.random.default_rng(5)).seed for _ in range(2)}) == 1
    with pytest.raises(IndexError, match="0 to 9"):
        first.sample(10)


def test_a_long_chain_passes_where_floating_point_rank_fails():
    springs = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(50, 50))
    chain = cs.augment(sp.block_array([[None, sp.eye_array(50)], [springs, None]]), [50])
    report = cs.verify(chain, trials=2)
    assert (report.ranks, report.nominal_rank) == ((100, 100), 100)
    assert sp.issparse(report.sample(0)[0])


def test_says_when_the_models_own_values_fail():
    text = words(cs.verify(np.eye(2), [1, 1]))
    assert "NOT controllable at its own values" in text
    assert "nominal_inputs" in text


def test_says_when_round_off_hides_a_defect():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    report = cs.verify(rotation @ np.diag([-1, -2, -3, 4]) @ rotation.T, rotation @ [1, 1, 1, 0])
    assert (report.passed, report.nominal_rank) == (True, 4)
    assert report.margins.uncontrollable == pytest.approx([4])
    assert "within round-off" in words(report)


def test_two_pendulums():
    l1, l2 = sympy.symbols("l1 l2", positive=True)
    unequal, equal = cs.verify(pendulums(l1, l2)), cs.verify(pendulums(l1, l1))
    assert (unequal.passed, unequal.nominal_rank, equal.passed, equal.nominal_rank) == (1, 4, 1, 2)
    repair = cs.nominal_inputs(pendulums(l1, l1))
    assert (len(repair), repair.optimal) == (1, True)
    assert cs.kalman_rank(cs.augment(pendulums(l1, l1), repair)) == 4


def test_a_nominal_rank_that_is_too_costly_is_left_open(monkeypatch):
    monkeypatch.setattr(verify, "MAX_NOMINAL_RANK_WORK", 0)
    report = cs.verify(cs.augment(-nx.laplacian_matrix(nx.star_graph(300)), [1, 2]), trials=1)
    assert (report.passed, report.nominal_rank) == (True, None)
    assert "too costly" in words(report)


def test_ranks_do_not_depend_on_workers():
    # At this scale a float moves by one step or not at all, so the ranks vary between trials.
    options = {"trials": 12, "scale": 4e-16, "rng": 3}
    model = cs.as_model(np.eye(6), np.ones(6))
    ranks = cs.verify(model, **options).ranks
    assert len(set(ranks)) > 1
    assert cs.verify(model, workers=3, **options).ranks == ranks
    with ThreadPoolExecutor(2) as pool:
        assert cs.verify(model, workers=pool, **options).ranks == ranks
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client:
        assert cs.verify(model, workers=client.get_executor(), **options).ranks == ranks


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    cs.verify(np.eye(2), [1, 1])
    assert ("Verifying" in screen.getvalue()) == terminal


@pytest.fixture
def hears_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and Python keeps it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("hears_ctrl_c")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_every_worker(workers, monkeypatch):
    model = cs.augment(family("random-3", 3000))
    sent, finished, real = threading.Lock(), [], wiedemann.rank_bound

    def interrupted(system, K, rng, report):
        def report_then_interrupt(share):
            report(share)
            if share > 0.01 and sent.acquire(blocking=False):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        finished.append(real(system, K, rng, report_then_interrupt))

    monkeypatch.setattr(wiedemann, "_STEPS_BETWEEN_REPORTS", 1)
    monkeypatch.setattr(wiedemann, "rank_bound", interrupted)
    others = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        cs.verify(model, workers=workers)
    for thread in set(threading.enumerate()) - others:
        if thread.name.startswith("ThreadPoolExecutor"):
            thread.join()
    assert finished == []


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"trials": 0}, ValueError),
        ({"trials": 2.5}, TypeError),
        ({"scale": 0}, ValueError),
        ({"scale": np.nan}, ValueError),
        ({"scale": "1%"}, TypeError),
        ({"workers": 0}, ValueError),
        ({"workers": "all"}, TypeError),
        ({"rng": -1}, ValueError),
    ],
)
def test_bad_options(options, error):
    with pytest.raises(error, match=f"{next(iter(options))} must be"):
        cs.verify([[1]], [1], **options)
