"""The commands. Each turns its flags into one call of the library."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ctrlstruct as cs
from ctrlstruct.cli.arguments import for_sensors, given, refuse
from ctrlstruct.cli.output import Answer
from ctrlstruct.cli.question import Question, drawing, maybe_zero, targets
from ctrlstruct.core.selection import Choice
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.model import Model
from ctrlstruct.support.advice import Option
from ctrlstruct.support.limits import MAX_LISTED_NAMES
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side

Models = dict[str, Model]  # by the names of their files

# The calls for actuators and for sensors, by the flag that asks for them.
_FEWEST: dict[str, tuple[Callable[..., cs.Selection], ...]] = {
    "targets": (cs.target_inputs, cs.target_sensors),
    "nominal": (cs.nominal_inputs, cs.nominal_sensors),
    "strong": (cs.strong_inputs, cs.strong_sensors),
}


def run(models: Models, options: Namespace) -> Answer:
    """Run the command. Only some take several operating points."""
    if options.command in _FOR_SEVERAL:
        return _FOR_SEVERAL[options.command](models, options)
    model = models[options.file]
    positions = drawing(model, options)
    return replace(_FOR_ONE[options.command](model, options), drawing=positions)


def _fewest(model: Model, options: Namespace) -> Answer:
    side = Side.of(options.sensors)
    question = Question.of(model, options, side)
    asked = question.choices() | given(options, "failures", "allow_copies", "time_limit", "tol")
    asked |= given(options, "unknown_inputs", *_FEWEST)
    if options.targets is None:
        refuse(given(options, "unknown_inputs"), Option("targets", False))
    if (arbitrary := maybe_zero(model, options)) is not None:
        asked["maybe_zero"] = arbitrary
    if options.nominal:
        asked["rtol"] = options.rtol
    elif options.rtol is not None and not options.verify:
        raise ValueError("--rtol applies only with --nominal or --verify.")
    call: Callable[..., cs.Selection] = cs.minimum_sensors if side.is_dual else cs.minimum_inputs
    if flag := next(filter(asked.__contains__, _FEWEST), None):
        call = _FEWEST[flag][side.is_dual]
        del asked[flag]
        taken = inspect.signature(call).parameters
        refuse([name for name in asked if name not in taken], Option(flag))
    if options.targets is not None:
        asked["targets"] = targets(model, options.targets)
    return _applied(call(question.model, **asked), question)


def _best(models: Models, options: Namespace) -> Answer:
    _need_one_file(models, options, "verify", "output")
    model, question, asked = _one_side(models, options)
    design = (cs.best_sensors if options.sensors else cs.best_inputs)(model, **asked)
    return replace(_applied(design, question), drawing={"positions": question.places.positions})


def _tradeoff(models: Models, options: Namespace) -> Answer:
    if not given(options, "count", "budget"):
        raise ValueError("tradeoff needs --count or --budget.")
    model, question, asked = _one_side(models, options)
    return Answer(cs.tradeoff(model, sensors=options.sensors, **asked), facts=question.echo)


def _loop(models: Models, options: Namespace) -> Answer:
    _need_one_file(models, options, "controller", "output")
    mirrored = for_sensors(options)
    shares_table = not given(options, "candidates", "sensor_candidates", "sensor_places")
    if shares_table:  # both sides choose among the states
        mirrored.places = options.places
    acting = {x: Question.of(model, options, ACTUATORS) for x, model in models.items()}
    sensing = {x: Question.of(q.model, mirrored, SENSORS) for x, q in acting.items()}
    actuators, sensors = acting[options.file], sensing[options.file]
    has_lags = not shares_table or options.sensor_dynamics  # a shared table's are the actuators'
    is_priced = given(options, "budget", "cost", "sensor_cost")
    found = cs.best_loop(
        _operating_points(sensing),
        actuators=options.actuators,
        sensors=options.sensors,
        candidates=actuators.candidates,
        sensor_candidates=sensors.candidates,
        forbidden=actuators.forbidden,
        forbidden_sensors=sensors.forbidden,
        rules=actuators.rules(),
        sensor_rules=sensors.rules(),
        cost=actuators.cost() if is_priced else None,
        sensor_cost=sensors.cost() if is_priced else None,
        dynamics=actuators.dynamics(),
        sensor_dynamics=sensors.dynamics() if has_lags else None,
        **given(options, "collocated", "controller_order", "local", "min_phase_margin"),
        **given(options, "budget", "failures", "time_limit", "workers", "tol"),
        **actuators.weights("Q", "R"),
        **sensors.weights("QN", "RN", "QI"),
        **sensors.named("derivative", "integral"),
    )
    if options.output:
        cs.save(cs.augment(sensors.model, found), options.output)
    if options.controller:
        cs.save(found.controller, options.controller)
    positions = {"actuators": actuators.places.positions, "sensors": sensors.places.positions}
    return Answer(found, drawing={"positions": positions})


def _check(model: Model, options: Namespace) -> Answer:
    arbitrary = maybe_zero(model, options)
    if not options.strong:
        refuse(given(options, "counterexample"), Option("strong", False))
        return _verdict(cs.diagnose(model, **given(options, "sensors", "tol")), options)
    refuse(given(options, "plot"), Option("strong"))
    found = cs.strong_controllability(
        model, maybe_zero=arbitrary, **given(options, "sensors", "tol")
    )
    if options.counterexample and not found:
        cs.save(found.counterexample, options.counterexample)
    return _verdict(found, options)


def _verify(model: Model, options: Namespace) -> Answer:
    """Answer for the model at its own values: a pattern that passes is not enough."""
    asked = given(options, "sensors", "tol", "rtol", "failures")
    found = cs.verify(model, rng=0, targets=targets(model, options.targets), **asked)
    return _verdict(found, options)


def _margins(model: Model, options: Namespace) -> Answer:
    found = cs.controllability_margins(model, **given(options, "sensors", "rtol", "tol"))
    failing: Any = found.unobservable if options.sensors else found.uncontrollable
    return Answer(found, not len(failing))


def _energy(model: Model, options: Namespace) -> Answer:
    found = cs.control_energy(model, **given(options, "horizon", "tol"))
    return Answer(found, found.controllable)


def _weak_points(model: Model, options: Namespace) -> Answer:
    """Give the answer of ``check`` if the model is not controllable."""
    checked = _check(model, options)
    if not checked.is_positive:
        return checked
    return Answer(cs.weak_points(model, **given(options, "sensors", "tol")))


def _states(model: Model, options: Namespace) -> Answer:
    other = "keep_inputs" if options.sensors else "keep_outputs"
    refuse(given(options, other), Option("sensors", options.sensors))
    question = Question.of(model, options, Side.of(options.sensors))
    asked = given(options, "sensors", "tol")
    found = cs.classify_states(question.model, forbidden=question.forbidden, **asked)
    return Answer(found, facts=question.echo)


def _nodes(model: Model, options: Namespace) -> Answer:
    return Answer(cs.node_measures(model, rng=0, **given(options, "measures", "samples", "tol")))


def _edges(model: Model, options: Namespace) -> Answer:
    return Answer(cs.classify_edges(model, tol=options.tol))


def _verdict(found: Any, options: Namespace) -> Answer:
    """Report a test. Only a model that certainly fails it has the status 1."""
    goal = getattr(found, Side.of(options.sensors).goal)
    return Answer(found, goal is None or bool(goal))


def _applied(choice: Choice, question: Question) -> Answer:
    """Report a choice, and verify or save the augmented model if that is asked for."""
    options = question.options
    notes = ["--json lists every state."] if len(choice) > MAX_LISTED_NAMES else []
    answer = Answer(choice, facts=question.echo, notes=notes)
    if options.verify:
        model = read_model(question.model, tol=options.tol, keep="all")
        answer.verification = cs.verify(model, choice, rng=0, rtol=options.rtol)
        answer.is_positive = _verdict(answer.verification, options).is_positive
    if options.output:
        cs.save(cs.augment(question.model, choice), options.output)
    return answer


def _one_side(models: Models, options: Namespace) -> tuple[Any, Question, dict[str, Any]]:
    """Return the model, and the arguments of `best_inputs`, `best_sensors` or `tradeoff`."""
    if options.sensors:
        idle = given(options, "R", "disturbance", "controllable", "keep_inputs")
    else:
        idle = given(options, "QN", "RN", "observable", "keep_outputs", "derivative")
    refuse(idle, Option("sensors", options.sensors))
    questions = {x: Question.of(m, options, Side.of(options.sensors)) for x, m in models.items()}
    question = questions[options.file]
    asked = {"rules": question.rules(), **question.choices(), **question.named("derivative")}
    asked["dynamics"] = question.dynamics()
    asked |= question.weights("Q", "R", "disturbance", "QN", "RN")
    asked |= given(options, "count", "budget", "objective", "horizon", "failures")
    asked |= given(options, "controllable", "observable", "time_limit", "workers", "tol")
    return _operating_points(questions), question, asked


def _operating_points(questions: dict[str, Question]) -> Model | Models:
    models = {name: question.model for name, question in questions.items()}
    return models if len(models) > 1 else models.popitem()[1]


def _need_one_file(models: Models, options: Namespace, first: str, second: str) -> None:
    if len(models) > 1 and given(options, first, second):
        raise ValueError(f"--{first} and --{second} need a single FILE.")


_FOR_SEVERAL = {"best": _best, "tradeoff": _tradeoff, "loop": _loop}
_FOR_ONE = {"inputs": _fewest, "sensors": _fewest, "check": _check, "verify": _verify}
_FOR_ONE |= {"energy": _energy, "weak-points": _weak_points, "states": _states}
_FOR_ONE |= {"margins": _margins, "edges": _edges, "nodes": _nodes}
