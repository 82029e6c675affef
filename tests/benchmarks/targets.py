"""`target_inputs` against the greedy matching of Gao et al. (2014), and `target_sensors`."""

import time
from functools import partial

import igraph
import numpy as np

import ctrlstruct as cs
from tests.benchmarks.measure import best_of, heading, row, seconds
from tests.plugin import DATA


def greedy_matching(A, targets):
    """Match the targets to states that drive them, then those states in turn, and so on.

    The states left unmatched on the way are the drivers. The method does not end on a cycle, so
    this stops once a round's targets repeat, or after n rounds.
    """
    n, drivers, seen = A.shape[0], set(), set()
    targets = np.sort(targets)
    while len(targets) and targets.tobytes() not in seen and len(seen) < n:
        seen.add(targets.tobytes())
        heads, tails = A[targets].nonzero()
        sources, tails = np.unique(tails, return_inverse=True)
        sides = [0] * len(targets) + [1] * len(sources)
        graph = igraph.Graph.Bipartite(sides, np.c_[heads, tails + len(targets)].tolist())
        matching = graph.maximum_bipartite_matching()
        mates = [matching.match_of(k) for k in range(len(targets))]
        drivers.update(state for state, mate in zip(targets, mates, strict=True) if mate is None)
        targets = sources[sorted(mate - len(targets) for mate in mates if mate is not None)]
    return sorted(drivers)


def targets(draws=3, share=0.1):
    columns = (
        "targets",
        "ours",
        "bound",
        "time",
        "greedy",
        "its time",
        "greedy fails",
        "ours larger",
    )
    heading(f"Targets, means of {draws} draws", "network", *columns)
    for path in sorted((DATA / "networks").glob("*")):
        A = cs.zero_pattern(cs.load(path)).A
        n, rng = A.shape[0], np.random.default_rng(0)
        runs = [_compare(A, rng.permutation(n)[: round(share * n)]) for _ in range(draws)]
        ours, bound, time, greedy, its_time = np.mean(runs, axis=0)[:5]
        fails, larger = np.sum(runs, axis=0)[5:]
        cells = f"{ours:.1f}", f"{bound:.1f}", seconds(time), f"{greedy:.1f}", seconds(its_time)
        row(path.name, round(share * n), *cells, f"{fails:.0f} of {draws}", f"{larger:.0f}")


def _compare(A, wanted):
    start = time.perf_counter()
    ours = cs.target_inputs(A, targets=wanted)
    middle = time.perf_counter()
    drivers = greedy_matching(A, wanted)
    times = middle - start, time.perf_counter() - middle
    assert cs.kalman_rank(cs.augment(A, ours), targets=wanted) == len(wanted)
    fails = cs.kalman_rank(cs.augment(A, drivers), targets=wanted) < len(wanted)
    larger = not fails and len(ours) > len(drivers)
    return len(ours), ours.lower_bound, times[0], len(drivers), times[1], fails, larger


def sensors(share=0.1):
    columns = "targets", "`target_sensors`", "bound", "time", "`target_inputs`", "ratio"
    heading("Sensors for targets", "network", *columns)
    for path in sorted((DATA / "networks").glob("*")):
        A = cs.zero_pattern(cs.load(path)).A
        wanted = np.random.default_rng(0).permutation(A.shape[0])[: round(share * A.shape[0])]
        ours, found = best_of(partial(cs.target_sensors, A, targets=wanted), repeats=2)
        theirs, _ = best_of(partial(cs.target_inputs, A, targets=wanted), repeats=2)
        assert found.certificate().check()
        times = seconds(ours), seconds(theirs), f"{ours / theirs:.1f}×"
        row(path.name, len(wanted), len(found), found.lower_bound, *times)
