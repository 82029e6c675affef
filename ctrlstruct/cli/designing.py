"""The commands that find the best places, for one operating point or several."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ctrlstruct.cli.answers import Answer, finite
from ctrlstruct.cli.arguments import for_sensors, refuse
from ctrlstruct.cli.placing import applied, places
from ctrlstruct.cli.question import Question, listed
from ctrlstruct.cli.rules import Terms
from ctrlstruct.core.augment import augment
from ctrlstruct.files import cells
from ctrlstruct.files.save import save
from ctrlstruct.files.tables.state_lists import Spellings, read_costs
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.placement.best import best_inputs, best_sensors, tradeoff
from ctrlstruct.placement.loop import best_loop
from ctrlstruct.placement.results.design import Design
from ctrlstruct.placement.results.loop import Loop
from ctrlstruct.support.advice import Option

Models = dict[str, Model]  # by the names of their files


def best(models: Models, options: argparse.Namespace) -> Answer:
    """Run ``best``."""
    if len(models) > 1 and (options.verify or options.output):
        raise ValueError("--verify and --output need a single FILE.")
    model, question, terms, asked = _one_side(models, options)
    design = (best_sensors if options.sensors else best_inputs)(model, **asked)
    answer = applied(design, _design(design, options) if options.json else {}, question, options)
    answer.drawing = {"positions": terms.positions}
    return answer


def curve(models: Models, options: argparse.Namespace) -> Answer:
    """Run ``tradeoff``."""
    if options.count is None and options.budget is None:
        raise ValueError("tradeoff needs --count or --budget.")
    model, question, _, asked = _one_side(models, options)
    found = tradeoff(model, sensors=options.sensors, **asked)
    fields: dict[str, Any] = {x: getattr(found, x) for x in ("counts", "values", "bounds", "costs")}
    fields["designs"] = [_design(design, options) for design in found.designs if options.json]
    return Answer.of(found, fields, facts=question.echo)


def loop(models: Models, options: argparse.Namespace) -> Answer:
    """Run ``loop``."""
    if len(models) > 1 and (options.controller or options.output):
        raise ValueError("--controller and --output need a single FILE.")
    mirrored = for_sensors(options)
    if options.candidates is options.sensor_candidates is options.sensor_places is None:
        mirrored.places = options.places  # both sides choose among the states
    acting = {x: Question.of(model, options, sensors=False) for x, model in models.items()}
    sensing = {x: Question.of(q.model, mirrored, sensors=True) for x, q in acting.items()}
    actuators, sensors = acting[options.file], sensing[options.file]
    terms, sensor_terms = Terms.of(actuators, options), Terms.of(sensors, mirrored)
    plain = "actuators", "sensors", "collocated", "time_limit", "workers", "tol"
    found = best_loop(
        _operating_points(sensing),
        candidates=actuators.candidates,
        sensor_candidates=sensors.candidates,
        forbidden=actuators.forbidden,
        forbidden_sensors=sensors.forbidden,
        rules=terms.rules,
        sensor_rules=sensor_terms.rules,
        derivative=_derivative(sensors, options),
        **{name: getattr(options, name) for name in plain},
        **_weights(actuators, options, "Q", "R"),
        **_weights(sensors, options, "QN", "RN"),
    )
    if options.output:
        save(augment(sensors.model, found), options.output)
    if options.controller:
        save(found.controller, options.controller)
    answer = Answer.of(found, _loop(found) if options.json else {})
    answer.drawing = {
        "positions": {"actuators": terms.positions, "sensors": sensor_terms.positions}
    }
    return answer


def _one_side(
    models: Models, options: argparse.Namespace
) -> tuple[Any, Question, Terms, dict[str, Any]]:
    """Return the model, and the arguments of `best_inputs`, `best_sensors` or `tradeoff`."""
    if options.sensors:
        refuse(options, Option("sensors"), "R", "disturbance", "controllable", "keep_inputs")
    else:
        only_sensors = "QN", "RN", "observable", "keep_outputs", "derivative"
        refuse(options, Option("sensors", False), *only_sensors)
    questions = {x: Question.of(m, options, sensors=options.sensors) for x, m in models.items()}
    question = questions[options.file]
    terms, goal = Terms.of(question, options), question.offer.side.goal
    plain = "count", "budget", "objective", "horizon", "failures", "time_limit", "workers", "tol"
    asked = {name: getattr(options, name) for name in (*plain, goal)}
    asked |= {"candidates": question.candidates, "forbidden": question.forbidden}
    asked |= {"rules": terms.rules}
    asked |= _weights(question, options, "Q", "R", "disturbance", "QN", "RN")
    if options.cost is not None:
        asked["cost"] = read_costs(options.cost, Spellings(question.offer.names), options.encoding)
    else:
        asked["cost"] = terms.prices(question)
    if options.derivative:
        asked["derivative"] = _derivative(question, options)
    return _operating_points(questions), question, terms, asked


def _operating_points(questions: dict[str, Question]) -> Model | Models:
    models = {name: question.model for name, question in questions.items()}
    return models if len(models) > 1 else models.popitem()[1]


def _derivative(sensors: Question, options: argparse.Namespace) -> Any:
    word = options.derivative
    return listed(word, Spellings(sensors.offer.names)) if isinstance(word, str) else bool(word)


def _weights(question: Question, options: argparse.Namespace, *flags: str) -> dict[str, Any]:
    """Read each of the flags that is given: one number, or a table of names and numbers."""
    model, offered, found = question.model, question.offer.names, dict[str, Any]()
    for flag in [flag for flag in flags if getattr(options, flag) is not None]:
        if cells.is_number(word := getattr(options, flag)):
            found[flag] = cells.number(word)
            continue
        if flag.startswith("R"):
            names = Names((*offered.take(), *question.fixed), keyed=True, noun=offered.noun)
        elif flag == "Q" and model.performance:
            names = Names(model.performance, noun="performance output")
        elif flag != "Q" and model.disturbances:
            names = Names(model.disturbances, noun="disturbance")
        else:
            names = model.names
        weights = read_costs(word, Spellings(names), options.encoding)
        given = np.flatnonzero(weights != 1)
        found[flag] = dict(zip(names.take(given), weights[given].tolist(), strict=True))
    return found


def _design(design: Design, options: argparse.Namespace) -> dict[str, Any]:
    gain = None if design.gain is None else design.gain.tolist()
    goal = "observable" if options.sensors else "controllable"
    own = {goal: design.controllable, "gain": gain, "cost": design.cost}
    return places(design) | _values(design, partial(_design, options=options)) | own


def _loop(found: Loop) -> dict[str, Any]:
    system = found.controller
    controller = {name: getattr(system, name).tolist() for name in "ABCD"}
    controller |= {"inputs": system.input_labels, "outputs": system.output_labels, "dt": system.dt}
    sides = {"actuators": places(found.actuators), "sensors": places(found.sensors)}
    own = {"disk_margin": finite(found.disk_margin), "controller": controller}
    return sides | _values(found, _loop) | own


def _values(found: Design | Loop, fields: Callable[[Any], Any]) -> dict[str, Any]:
    """Return what a design and a loop both report, and the `fields` of each operating point."""
    values = {name: finite(getattr(found, name)) for name in ("value", "bound", "order", "error")}
    points = {name: fields(point) for name, point in found.points.items()}
    return values | {"optimal": found.optimal} | ({"points": points} if points else {})
