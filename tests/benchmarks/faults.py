"""`fault_sensors` against the Fault Diagnosis Toolbox, and on large graphs."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import ctrlstruct as cs
from tests.benchmarks.measure import best_of, heading, in_child, row, seconds
from tests.structure.faults.cases import GRAPHS, toolbox_model


def _drawn(kind, n):
    """A pattern, and its states in a random order."""
    rng = np.random.default_rng(0)
    A = GRAPHS[kind](n, rng)
    return A, rng.permutation(A.shape[0])


def _toolbox(A, faulty):
    model = toolbox_model(A, faulty)
    return lambda: min(map(len, model.SensorPlacementIsolability()[1]))


def against_the_toolbox(n=200, faults=50, limit=120):
    title = f"{faults} faults among {n} states. The toolbox lists all minimal sets, for {limit} s"
    heading(title, "graph", "sensors", "proved", "time", "toolbox's fewest", "its time", "ratio")
    for kind in GRAPHS:
        A, states = _drawn(kind, n)
        ours, choice = best_of(partial(cs.fault_sensors, A, faults=states[:faults]))
        theirs, fewest = in_child(partial(_toolbox, A, states[:faults]), limit, repeats=1)
        assert fewest is None or choice.lower_bound <= fewest <= len(choice)
        ratio = f"{'over ' if fewest is None else ''}{min(theirs, limit) / ours:,.0f}×"
        proved = "yes" if choice.optimal else "no"
        row(kind, len(choice), proved, seconds(ours), fewest or "", seconds(theirs), ratio)


def at_scale(n=5000, faults=50):
    columns = "graph", "disturbances", "goal", "sensors", "bound", "time"
    heading(f"{faults} faults among {n:,} states", *columns)
    for kind in GRAPHS:
        A, states = _drawn(kind, n)
        for loads, goal in (0, "isolate"), (10, "isolate"), (10, "estimate"), (200, "isolate"):
            W = sp.eye_array(A.shape[0], format="csr")[:, states[faults : faults + loads]]
            model = cs.as_model(A, disturbances=W) if loads else A
            call = partial(cs.fault_sensors, model, faults=states[:faults], goal=goal)
            time, choice = best_of(call, repeats=2)
            row(kind, loads, goal, len(choice), choice.lower_bound, seconds(time))
