"""Run the benchmarks and print their tables: ``python -m tests.benchmarks [PART ...]``."""

import argparse

from tests.benchmarks import (
    candidates,
    controllers,
    edges,
    faults,
    features,
    feedback,
    large_models,
    networks,
    overheads,
    placement,
    ranks,
    selection,
    tables,
    targets,
    verdicts,
)
from tests.families import ADVERSARIAL, STANDARD


def main():
    def compare(names, n):
        return selection.compare(names, n, options.limit, options.quick)

    def families():
        selection.plot({n: compare(STANDARD, n) for n in options.sizes}, options.plot)

    parts = {
        "families": [families],
        "adversarial": [lambda: compare(ADVERSARIAL, options.sizes[-1])],
        "growth": [overheads.growth],
        "start-up": [overheads.start_up],
        "placement": [placement.on_a_chain, placement.on_a_plate, placement.at_scale],
        "time-limit": [placement.time_limits],
        "loop": [placement.loop],
        "controllers": [controllers.static_gains, controllers.dampers],
        "rules": [placement.rules],
        "sheets": [large_models.sheets],
        "plates": [large_models.plates],
        "candidates": [candidates.networks, candidates.candidates, candidates.spares],
        "mass": [candidates.mass_matrices],
        "verdicts": [verdicts.sweep, verdicts.round_off],
        "ranks": [ranks.ranks],
        "edges": [edges.edges],
        "frames": [tables.edge_frames],
        "targets": [targets.targets, targets.sensors],
        "faults": [faults.against_the_toolbox, faults.at_scale],
        "feedback": [lambda: feedback.fixed_modes(options.sizes[-1]), feedback.minimum_feedback],
        "strong": [networks.strong_test, networks.strong_gaps, networks.strong_time_limit],
        "nodes": [networks.one_matching, networks.centralities, networks.capacity],
        "nonlinear": [networks.nonlinear],
        "costs": [features.costs],
        "others": [features.others],
    }
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--sizes", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    parser.add_argument("--limit", type=float, default=20, help="seconds that a peer may take")
    parser.add_argument("--quick", action="store_true", help="stop a peer once it has lost")
    parser.add_argument("--plot", default="benchmark.png", help="where the plot goes")
    options = parser.parse_args()
    for unknown in set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown!r}")
    for name in options.parts or parts:
        for benchmark in parts[name]:
            benchmark()


if __name__ == "__main__":
    main()
