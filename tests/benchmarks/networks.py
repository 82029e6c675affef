"""The structural layer: guarantees for all values, measures of nodes and nonlinear sensors."""

from functools import partial

import numpy as np
import sympy

import ctrlstruct as cs
from tests.benchmarks.measure import best_of, heading, interleaved, row, seconds
from tests.families import STANDARD, family
from tests.plugin import DATA

FROM_ONE_MATCHING = "driver", "removal", "profile"


def strong_test(n=10**6):
    """A "yes" costs most, since both forcing tests then remove every row."""
    columns = "`minimum_inputs`", "test, no inputs", "test, a yes", "its inputs"
    heading(f"`strong_controllability`, {n:,} states", "family", *columns)
    for name in STANDARD:
        A = family(name, n)
        enough = cs.strong_inputs(A, time_limit=0)
        test = cs.strong_controllability
        calls = (cs.minimum_inputs, A), (test, A), (test, cs.augment(A, enough))
        solve, *tests = interleaved(*(partial(*call) for call in calls), patience=0)
        row(name, seconds(solve), *(f"{time / solve:.1f}×" for time in tests), f"{len(enough):,}")


def strong_gaps():
    heading("`strong_inputs`", "network", "structural", "found", "lower bound", "time")
    for path in sorted(DATA.glob("networks/*")):
        network = cs.load(path)
        time, found = best_of(partial(cs.strong_inputs, network), repeats=1)
        sizes = len(cs.minimum_inputs(network)), len(found), found.lower_bound
        row(path.name, *(f"{size:,}" for size in sizes), seconds(time))


def one_matching(n=10**6):
    heading(f"Driver, removal and profile, {n:,} nodes", "family", "`minimum_inputs`", "ratio")
    for name in STANDARD:
        A = family(name, n)
        measures = partial(cs.node_measures, A, measures=FROM_ONE_MATCHING)
        solve, time = interleaved(partial(cs.minimum_inputs, A), measures, patience=0)
        row(name, seconds(solve), f"{time / solve:.1f}×")


def centralities(sample=100):
    """The loop calls `diagnose` for each node. It is timed on a sample of them."""
    heading("All centralities", "network", "`node_measures`", "loop", "ratio")
    for path in DATA.glob("networks/p2p-Gnutella04.txt"):
        A = cs.load(path).A
        n = A.shape[0]
        time, found = best_of(partial(cs.node_measures, A, measures="centrality"))
        nodes = np.random.default_rng(0).choice(n, sample, replace=False)
        loop, dimensions = best_of(partial(_one_by_one, A, nodes), repeats=1)
        assert dimensions == found.centrality[nodes].tolist()
        row(
            path.name, seconds(time), seconds(loop * n / sample), f"{loop * n / sample / time:.0f}×"
        )


def capacity():
    """The scatter is the true error, as a root mean square, from two runs with different seeds."""
    heading("Capacity, 1,000 samples", "network", "time", "largest stated error", "scatter")
    for path in DATA.glob("networks/p2p-Gnutella04.txt"):
        measures = partial(cs.node_measures, cs.load(path), measures="capacity")
        measures(samples=1)
        times, found = zip(
            *(best_of(partial(measures, rng=k), repeats=1) for k in (0, 1)), strict=True
        )
        scatter = np.sqrt(np.mean((found[0].capacity - found[1].capacity) ** 2) / 2)
        row(
            path.name, seconds(min(times)), f"{found[0].capacity_error.max():.4f}", f"{scatter:.4f}"
        )


def strong_time_limit(n=10**5, limit=1):
    heading(f"`strong_inputs`, {n:,} states, `time_limit={limit}`", "family", "found", "time")
    for name in STANDARD:
        time, found = best_of(partial(cs.strong_inputs, family(name, n), time_limit=limit), 2)
        row(name, f"{len(found):,}", seconds(time))


def _one_by_one(A, nodes):
    return [cs.diagnose(A, np.arange(A.shape[0]) == node).dimension for node in nodes]


def reactions(n, seed=0):
    """Random reactions among n species, by mass action or saturating, with n rate constants."""
    rng, x, constants = (
        np.random.default_rng(seed),
        sympy.symbols(f"x:{n}"),
        sympy.symbols(f"k:{n}"),
    )
    equations = dict.fromkeys(x, 0)
    for at, (used, constant) in enumerate(zip(x, constants, strict=True)):
        other, made = rng.choice(np.delete(x, at), 2, replace=False)
        rate = constant * used * other / (1 + used if at % 2 else 1)
        equations[used] -= rate
        equations[made] += rate
    return equations, constants


def nonlinear(sizes=(10, 25, 50, 100)):
    columns = "rank from one state", "time", "sensors", "lower bound", "time"
    heading("Nonlinear reactions, each with an unknown constant", "states", *columns)
    for n in sizes:
        equations, unknown = reactions(n)
        test = partial(
            cs.nonlinear_observability, equations, next(iter(equations)), unknown=unknown
        )
        first, report = best_of(test, repeats=1)
        second, found = best_of(
            partial(cs.nonlinear_sensors, equations, unknown=unknown), repeats=1
        )
        rank = f"{report.rank} of {2 * n}"
        row(n, rank, seconds(first), len(found), found.lower_bound, seconds(second))
