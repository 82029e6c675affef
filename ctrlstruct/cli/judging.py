"""The commands that judge a model as it is."""

import argparse
from typing import Any

import numpy as np

from ctrlstruct.cli import question
from ctrlstruct.cli.answers import Answer, finite, states
from ctrlstruct.cli.arguments import refuse
from ctrlstruct.core.diagnose import diagnose
from ctrlstruct.core.verification.report import Verification
from ctrlstruct.core.verify import verify
from ctrlstruct.files.save import save
from ctrlstruct.model.convert import transposed
from ctrlstruct.model.model import Model
from ctrlstruct.placement.energy import control_energy
from ctrlstruct.structure.networks.alternatives import classify_states
from ctrlstruct.structure.networks.edges import classify_edges
from ctrlstruct.structure.networks.nodes import node_measures
from ctrlstruct.structure.networks.weak_points import weak_points
from ctrlstruct.structure.strong import strong_controllability
from ctrlstruct.support.advice import Option


def check(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``check``."""
    maybe_zero = question.maybe_zero(model, options)
    if not options.strong:
        refuse(options, Option("strong", False), "counterexample")
        return _diagnosis(model, options)
    refuse(options, Option("strong"), "plot")
    found = strong_controllability(model, maybe_zero=maybe_zero, tol=options.tol)
    if options.counterexample and not found:
        save(found.counterexample, options.counterexample)
    uncontrolled = states(model.names, found.uncontrolled if options.json else ())
    fields = {"controllable": found.controllable, "uncontrolled": uncontrolled}
    return Answer.of(found, fields, is_positive=found.controllable)


def _diagnosis(model: Model, options: argparse.Namespace) -> Answer:
    found = diagnose(model, tol=options.tol)
    fields: dict[str, Any] = {"controllable": found.controllable}
    for fault in ("unreachable", "contracting") if options.json else ():
        fields[fault] = states(model.names, getattr(found, fault))
    fields["impulse_controllable"] = found.impulse_controllable
    return Answer.of(found, fields, is_positive=found.controllable)


def verified(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``verify``."""
    targets = question.targets(model, options.targets)
    asked = {name: getattr(options, name) for name in ("tol", "rtol", "failures")}
    return verdict(verify(model, rng=0, targets=targets, **asked))


def verdict(found: Verification) -> Answer:
    """Answer for the model at its own values: a pattern that passes is not enough."""
    fields = {
        "controllable": found.controllable,
        "stabilizable": found.stabilizable,
        "passed": found.passed,
        "ranks": found.ranks,
        "nominal_rank": found.nominal_rank,
        "full_rank": found.full_rank,
        "effort": finite(found.effort),
        "vital": found.vital,
    }
    return Answer.of(found, fields, is_positive=found.controllable is not False)


def energy(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``energy``."""
    found = control_energy(model, horizon=options.horizon, tol=options.tol)
    fields = {
        "worst": finite(found.worst),
        "average": finite(found.average),
        "states": found.states,
        "hardest": found.hardest.tolist(),
    }
    return Answer.of(found, fields, is_positive=found.controllable)


def weaknesses(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``weak-points``. A model that is not controllable gets the answer of ``check``."""
    if not (checked := _diagnosis(model, options)).is_positive:
        return checked
    found = weak_points(model, tol=options.tol)
    links = list(found.links) if options.json else []
    return Answer.of(found, {"controllable": True, "inputs": found.inputs, "links": links})


def state_classes(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``states``."""
    other = "keep_inputs" if options.sensors else "keep_outputs"
    refuse(options, Option("sensors", options.sensors), other)
    asked = question.Question.of(model, options, sensors=options.sensors)
    posed = transposed(asked.model) if options.sensors else asked.model
    found = classify_states(posed, forbidden=asked.forbidden, tol=options.tol)
    kinds = ("always", "sometimes", "never") if options.json else ()
    fields = {kind: states(model.names, getattr(found, kind)) for kind in kinds}
    return Answer.of(found, fields, facts=asked.echo)


def nodes(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``nodes``."""
    asked = {name: getattr(options, name) for name in ("measures", "samples", "tol")}
    found = node_measures(model, rng=0, **asked)
    names = found.measures + ("capacity_error",) * ("capacity" in found.measures)
    values = {x: np.asarray(getattr(found, x)).tolist() for x in names if options.json}
    return Answer.of(found, {"states": found.states, "unmatched": found.unmatched} | values)


def edges(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``edges``."""
    found = classify_edges(model, tol=options.tol)
    kinds = ("critical", "ordinary", "redundant") if options.json else ()
    return Answer.of(found, {kind: list(getattr(found, kind)) for kind in kinds})
