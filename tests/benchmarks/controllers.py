"""Tuned controllers, against the known static gains and a greedy loop over SciPy's minimiser."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.optimize

import ctrlstruct as cs
from tests.benchmarks.measure import best_of, heading, row, seconds
from tests.placement import loops
from tests.plugin import DATA


def static_gains():
    path = DATA / "models" / "compleib_static.npz"
    if not path.exists():
        return
    heading("Static gains for COMPleib's plants", "plant", "time", "cost", "known", "bound")
    for name, (model, known) in loops.compleib(path).items():
        call = partial(cs.best_loop, model, actuators=0, sensors=0, controller_order=0, R=0)
        time, loop = best_of(call, repeats=2)
        row(name, seconds(time), f"{loop.value:.6g}", f"{known:.6g}", f"{loop.bound:.4g}")


def greedy_dampers(model, options, count):
    """Add the damper that lowers the cost most, with all gains tuned from the last ones."""
    system, rates = model.to_statespace(), options["sensor_candidates"]
    A, Bw, Cz = system.A, system.B * options["QN"] ** 0.5, system.C * options["Q"] ** 0.5
    forces = np.linalg.solve(model.E, rates.T)
    unit = 1e8  # N s/m, so that the gains are near 1

    def cost(gains, storeys):
        B, C, K = forces[:, storeys], rates[storeys], -unit * np.diag(gains)
        F, effort = A + B @ K @ C, options["R"] ** 0.5 * K @ C
        X = scipy.linalg.solve_continuous_lyapunov(F, -Bw @ Bw.T)
        P = scipy.linalg.solve_continuous_lyapunov(F.T, -Cz.T @ Cz - effort.T @ effort)
        slopes = 2 * (B.T @ P + options["R"] * K @ C) @ X @ C.T
        return np.trace(Bw.T @ P @ Bw), -unit * slopes.diagonal()

    chosen, gains = [], []
    for size in range(1, count + 1):
        start = [*gains, np.mean(gains) if len(gains) else 1]
        tune = partial(scipy.optimize.minimize, cost, start, jac=True, bounds=[(0, None)] * size)
        tuned = {k: tune(args=([*chosen, k],)) for k in range(len(rates)) if k not in chosen}
        best = min(tuned, key=lambda k: tuned[k].fun)
        chosen, gains = [*chosen, best], tuned[best].x
    return tuned[best].fun, sorted(chosen)


def dampers(storeys=50, count=5):
    model, options = loops.building(storeys)
    heading(
        f"{count} dampers for {storeys} storeys", "method", "time", "cost", "storeys", "speed-up"
    )
    slow, (value, chosen) = best_of(lambda: greedy_dampers(model, options, count), repeats=1)
    row("greedy loop over L-BFGS-B", seconds(slow), f"{value:.6g}", chosen, "")
    call = partial(cs.best_loop, model, actuators=count, sensors=count, **options)
    time, loop = best_of(call, repeats=2)
    cells = f"{loop.value:.6g}", loop.actuators.indices.tolist(), f"{slow / time:.0f}×"
    row("`best_loop`", seconds(time), *cells)
