"""The commands that find the fewest actuators or sensors."""

import argparse
from typing import Any

from ctrlstruct.cli.answers import Answer
from ctrlstruct.cli.arguments import refuse
from ctrlstruct.cli.judging import verdict
from ctrlstruct.cli.question import Question, maybe_zero, targets
from ctrlstruct.core.augment import augment
from ctrlstruct.core.choice import Choice
from ctrlstruct.core.minimum import minimum_inputs, minimum_sensors
from ctrlstruct.core.selection import Selection
from ctrlstruct.core.verify import verify
from ctrlstruct.files.save import save
from ctrlstruct.files.tables.state_lists import Spellings, read_costs
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import MOST_LISTED
from ctrlstruct.structure.nominal.own_values import nominal_inputs, nominal_sensors
from ctrlstruct.structure.strong import strong_inputs, strong_sensors
from ctrlstruct.structure.targets.inputs import target_inputs
from ctrlstruct.support.advice import Option
from ctrlstruct.support.printing import Summary
from ctrlstruct.support.side import SENSORS


def fewest(model: Model, options: argparse.Namespace) -> Answer:
    """Run ``inputs`` or ``sensors``."""
    sensors = options.command == "sensors"
    question = Question.of(model, options, sensors=sensors)
    asked = {"forbidden": question.forbidden, "tol": options.tol}
    if options.cost is not None:
        asked["cost"] = read_costs(options.cost, Spellings(question.offer.names), options.encoding)
    choice: Selection
    arbitrary = maybe_zero(model, options)
    if options.targets is not None:
        refuse(
            options, Option("targets"), "nominal", "strong", "candidates", "failures", "time_limit"
        )
        choice = target_inputs(question.model, targets=targets(model, options.targets), **asked)
    elif options.nominal:
        refuse(options, Option("nominal"), "strong", "failures", "time_limit")
        asked |= {"candidates": question.candidates, "rtol": options.rtol}
        choice = (nominal_sensors if sensors else nominal_inputs)(question.model, **asked)
    elif options.rtol is not None and not options.verify:
        raise ValueError("--rtol applies only with --nominal or --verify.")
    elif options.strong:
        refuse(options, Option("strong"), "candidates", "failures")
        asked |= {"maybe_zero": arbitrary, "time_limit": options.time_limit}
        choice = (strong_sensors if sensors else strong_inputs)(question.model, **asked)
    else:
        asked |= {"candidates": question.candidates, "failures": options.failures}
        call = minimum_sensors if sensors else minimum_inputs
        choice = call(question.model, time_limit=options.time_limit, **asked)
    fields = places(choice) | {"signals": choice.signals, "cost": choice.cost}
    fields |= {
        "optimal": choice.optimal,
        "lower_bound": choice.lower_bound,
        "drivers": choice.drivers,
    }
    if question.candidates is None:
        del fields["chosen"]
    return applied(choice, fields, question, options)


def places(choice: Choice) -> dict[str, Any]:
    """Return the JSON that says what was chosen."""
    where = {"states": choice.states, "indices": choice.indices.tolist()}
    return {"chosen": choice.chosen} | where | {"count": len(choice)}


def applied(
    choice: Choice, fields: dict[str, Any], question: Question, options: argparse.Namespace
) -> Answer:
    """Report a choice, and verify or save the augmented model if that is asked for."""
    notes = ["--json lists every state."] if len(choice) > MOST_LISTED else []
    answer = Answer.of(choice, fields, facts=question.echo, notes=notes)
    if options.verify:
        better = augment(read_model(question.model, tol=options.tol, keep="all"), choice)
        if question.offer.side == SENSORS:
            better = transposed(better)
            lead = "The dual system is verified: it is controllable if the model is observable."
            answer.paragraphs.append(Summary(lead))
        asked = {"rtol": options.rtol, "failures": options.failures}
        judged = verdict(verify(better, rng=0, targets=targets(better, options.targets), **asked))
        answer.paragraphs += judged.paragraphs
        answer.fields["verification"], answer.is_positive = judged.fields, judged.is_positive
    if options.output:
        save(augment(question.model, choice), options.output)
    return answer
