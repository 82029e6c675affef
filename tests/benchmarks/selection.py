"""`minimum_inputs` against the best peer pipeline, family by family."""

import sys
from functools import partial
from statistics import geometric_mean

import numpy as np

import ctrlstruct as cs
from tests.benchmarks import peers
from tests.benchmarks.measure import PATIENCE, heading, in_child, interleaved, row, seconds
from tests.families import family, feasible_forbidden

MOST_FOR_NETWORKX = 10**4


def compare(names, n, limit):
    """Print a table, and return each family's time and that of its best peer pipeline."""
    slow = ["networkx"] * (n <= MOST_FOR_NETWORKX)
    columns = ["ctrlstruct", "components", "SciPy", "igraph", *slow, "speed-up"]
    heading(f"{n:,} states", "family", *columns, "10% forbidden", "augmentation")
    times = {name: _one_family(name, n, limit) for name in names}
    mean = geometric_mean(peer / ours for ours, peer in times.values())
    row("geometric mean", *[""] * (len(columns) - 1), f"{mean:.1f}×", "", "")
    return times


def certified(A, **options):
    """Check the public call's answer, which also compiles its kernels, and return the call."""
    call = partial(cs.minimum_inputs, A, **options)
    assert call().certificate().check()
    return call


def _one_family(name, n, limit):
    A = family(name, n)
    n = A.shape[0]
    signals = cs.minimum_inputs(A).signals
    matchers = [peers.scipy_matching, peers.igraph_matching]
    matchers += [peers.networkx_matching] * (n <= MOST_FOR_NETWORKX)
    sys.setrecursionlimit(10 * MOST_FOR_NETWORKX)  # networkx recurses along each path
    matchings, sizes = map(
        list, zip(*(in_child(partial(m, A), limit) for m in matchers), strict=True)
    )
    assert all(size is None or max(1, n - size) == signals for size in sizes)

    # A valid set that the solver did not choose, so that the forbidden states get in its way.
    order = np.random.default_rng(0).permutation(n)
    other = order[cs.minimum_inputs(A[order][:, order]).indices]
    forbidden = feasible_forbidden(other, n)
    calls = [certified(A), certified(A, forbidden=forbidden), peers.scipy_components(A)]
    best = int(np.argmin(matchings))
    calls += [matchers[best](A)] if matchings[best] < PATIENCE else []
    ours, forbidding, components, *again = interleaved(*calls)
    matchings[best] = min([matchings[best], *again])

    certified(family(name, min(n, 10**4)), method="augmentation")
    paper, choice = in_child(
        lambda: partial(cs.minimum_inputs, A, method="augmentation"), 3 * limit
    )
    assert choice is None or choice.certificate().check()

    peer = components + min(matchings[best], limit)
    ratio = f"{'> ' * (matchings[best] > limit)}{peer / ours:.1f}×"
    cells = map(seconds, [ours, components, *matchings])
    row(name, *cells, ratio, f"{forbidding / ours:.2f}×", seconds(paper))
    return ours, peer


def plot(times_by_size, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = figure.add_subplot(xscale="log", title="Speed-up over the best peer pipeline")
    looks = zip(["#B8B8B8", "#56B4E9", "#0072B2"][::-1], "os^", strict=True)
    for (n, times), (colour, marker) in zip(reversed(times_by_size.items()), looks, strict=False):
        ratios = [peer / ours for ours, peer in times.values()]
        ax.plot(ratios, list(times), marker, color=colour, label=f"{n:,} states")
    ax.axvline(1, color="black", lw=0.8)
    ticks = 2.0 ** np.arange(-1, 7)
    ax.set_xticks(ticks, labels=[f"{tick:g}×" for tick in ticks])
    ax.minorticks_off()
    ax.invert_yaxis()
    ax.grid(color="#ECECEC")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=120)
