"""The verdicts of `verify` on plants with known answers, and the time that round-off takes."""

import numpy as np
import scipy.linalg

import ctrlstruct as cs
from tests import plants
from tests.benchmarks.measure import best_of, heading, row, seconds
from tests.core.verification import known
from tests.core.verification.known import OUTCOMES


def sweep(rounds=240, seed=2026):
    """Count the verdicts. A step is given as its product with the plant's fastest rate."""
    heading("Known answers", "step", "controllable", *OUTCOMES)
    for decades, times in ((-3, 1), rounds), ((1, 4), rounds // 3):
        counts = known.tally(known.cases(seed, times, known.FAMILIES | known.OTHERS, decades))
        for sound in True, False:
            step = f"{10.0 ** decades[0]:g} to {10.0 ** decades[1]:,g}"
            row(step, "yes" if sound else "no", *(counts[sound, o] for o in OUTCOMES))


def round_off(n=1_000):
    """Time the verdicts that `verify` leaves until they are asked for, against one `eig`."""
    heading("Round-off in verify", "model", "controllable", "time", "scipy.linalg.eig", "ratio")
    rng, rod = np.random.default_rng(0), plants.plate(1, n - 1)
    models = {
        "dense": cs.as_model(rng.normal(size=(n, n)), rng.normal(size=n)),
        "rod, driven at an end": cs.as_model(rod, np.eye(n - 1)[0]),
        "the same, sampled": cs.as_model(*known.sampled(rod, np.eye(n - 1)[0], 0.1), dt=0.1),
        "rod, driven in the middle": cs.as_model(rod, np.eye(n - 1)[n // 2 - 1]),
        "chain, every tenth mass driven": cs.as_model(
            plants.chain(n // 2), np.eye(n)[:, n // 2 :: 10]
        ),
    }
    for name, model in models.items():
        report = cs.verify(model, trials=1)
        ours, verdicts = best_of(lambda r=report: (r.controllable, r.stabilizable), repeats=1)
        peer, _ = best_of(lambda model=model: scipy.linalg.eig(model.A))
        label = f"{name}, {len(model.A):,} states"
        row(label, verdicts[0], seconds(ours), seconds(peer), f"{ours / peer:.1f}×")
