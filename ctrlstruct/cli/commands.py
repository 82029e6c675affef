"""The commands. Each turns its flags into one call of the library."""

import inspect
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import ctrlstruct as cs
from ctrlstruct.cli.arguments import DEFAULTS, for_sensors, given, refuse
from ctrlstruct.cli.output import Answer
from ctrlstruct.cli.places import listed_links, read_links
from ctrlstruct.cli.question import Question, drawing, faults, maybe_zero, targets
from ctrlstruct.core.selection import Choice
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.model import Model
from ctrlstruct.support.advice import Option
from ctrlstruct.support.limits import MAX_EFFORT_STATES, MAX_LISTED_NAMES
from ctrlstruct.support.side import ACTUATORS, SENSORS, Side

Models = dict[str, Model]  # by the names of their files

# The calls for actuators and for sensors, by the flag that asks for them.
_FEWEST: dict[str, tuple[Callable[..., cs.Selection], ...]] = {
    "targets": (cs.target_inputs, cs.target_sensors),
    "nominal": (cs.nominal_inputs, cs.nominal_sensors),
    "strong": (cs.strong_inputs, cs.strong_sensors),
}
_ONE_SIDED = "R", "RN", "controllable", "observable", "keep_inputs", "keep_outputs", "derivative"


def run(models: Models, options: Namespace) -> Answer:
    """Run the command. Only some take several operating points."""
    if options.command in _FOR_SEVERAL:
        return _FOR_SEVERAL[options.command](models, options)
    model = models[options.file]
    positions = drawing(model, options)
    return replace(_FOR_ONE[options.command](model, options), drawing=positions)


def _ask(call: Callable[..., Any], model: Any, options: Namespace, **read: Any) -> Any:
    """Make a call with the arguments that had to be `read`, and its other flags as they are."""
    taken = inspect.signature(call).parameters
    return call(model, **given(options, *DEFAULTS.keys() & taken) | read)


def _test(call: Callable[..., Any], model: Model, options: Namespace, **read: Any) -> Answer:
    """Report a call. Only a model that certainly fails it has the status 1."""
    found = _ask(call, model, options, **read)
    return Answer(found, _may_pass(found, options))


def _may_pass(found: Any, options: Namespace) -> bool:
    verdict = getattr(found, Side.of(options.sensors).goal, None)
    return verdict is None or bool(verdict)


def _refuse_others(call: Callable[..., Any], flags: Iterable[str], beside: Option) -> None:
    """Refuse those flags that a call does not take."""
    refuse([flag for flag in flags if flag not in inspect.signature(call).parameters], beside)


def _fewest(model: Model, options: Namespace) -> Answer:
    question = Question.of(model, options, Side.of(options.sensors))
    if given(options, "rtol") and not (options.nominal or options.verify):
        raise ValueError("--rtol applies only with --nominal or --verify.")
    call: Callable[..., cs.Selection] = cs.minimum_sensors if options.sensors else cs.minimum_inputs
    if flags := list(given(options, *_FEWEST)):
        call = _FEWEST[flags[0]][options.sensors]
        others = [*given(options, "failures", "allow_copies"), *flags[1:]]
        _refuse_others(call, others, Option(flags[0]))
    read = question.choices() | maybe_zero(model, options) | targets(model, options)
    return _applied(_ask(call, question.model, options, **read), question)


def _faults(model: Model, options: Namespace) -> Answer:
    """Give the status 1 also if all the allowed sensors fall short of the goal."""
    question = Question.of(model, options, SENSORS)
    read = question.choices() | {"faults": faults(question.model, options)}
    found = _ask(cs.fault_sensors, question.model, options, **read)
    is_short = {
        "detect": found.undetectable,
        "isolate": found.undetectable or found.confused,
        "estimate": found.estimable != found.faults,
    }[options.goal]
    answer = _applied(found, question)
    return replace(answer, is_positive=False) if is_short else answer


def _fixed_modes(model: Model, options: Namespace) -> Answer:
    """Judge the model's own numbers too, wherever the printed answer does."""
    feedback: Any = "diagonal"
    if options.feedback != [feedback]:
        feedback = listed_links(options.feedback, model, options.encoding)
    found = cs.fixed_modes(model, feedback, tol=options.tol)
    values = found.values if len(model.names) <= MAX_EFFORT_STATES else None
    return Answer(found, bool(found) and (values is None or not len(values)))


def _feedback(model: Model, options: Namespace) -> Answer:
    forbidden = listed_links(options.forbid, model, options.encoding)
    cost = options.cost and read_links(options.cost, model, options.encoding, priced=True)
    return _test(cs.minimum_feedback, model, options, forbidden=forbidden, cost=cost)


def _best(models: Models, options: Namespace) -> Answer:
    """Run ``best`` or ``tradeoff``."""
    is_tradeoff = options.command == "tradeoff"
    if is_tradeoff and not given(options, "count", "budget"):
        raise ValueError("tradeoff needs --count or --budget.")
    call = cs.best_sensors if options.sensors else cs.best_inputs
    _refuse_others(call, given(options, *_ONE_SIDED), Option("sensors", options.sensors))
    questions = {x: Question.of(m, options, Side.of(options.sensors)) for x, m in models.items()}
    question = questions[options.file]
    read = {"rules": question.rules(), "dynamics": question.dynamics(), **question.choices()}
    read |= question.named("derivative") | question.weights("Q", "R", "QN", "RN")
    found = _ask(cs.tradeoff if is_tradeoff else call, _points(questions), options, **read)
    if is_tradeoff:
        return Answer(found, facts=question.echo)
    return replace(_applied(found, question), drawing={"positions": question.places.positions})


def _loop(models: Models, options: Namespace) -> Answer:
    mirrored = for_sensors(options)
    shares_table = not given(options, "candidates", "sensor_candidates", "sensor_places")
    if shares_table:  # both sides choose among the states
        mirrored.places = options.places
    acting = {x: Question.of(model, options, ACTUATORS) for x, model in models.items()}
    sensing = {x: Question.of(q.model, mirrored, SENSORS) for x, q in acting.items()}
    actuators, sensors = acting[options.file], sensing[options.file]
    has_lags = not shares_table or options.sensor_dynamics  # a shared table's are the actuators'
    is_priced = given(options, "budget", "cost", "sensor_cost")
    found = _ask(
        cs.best_loop,
        _points(sensing),
        options,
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
    if not options.strong:
        return _test(cs.diagnose, model, options)
    refuse(given(options, "plot"), Option("strong"))
    answer = _test(cs.strong_controllability, model, options, **maybe_zero(model, options))
    if options.counterexample and not answer.is_positive:
        cs.save(answer.result.counterexample, options.counterexample)
    return answer


def _verify(model: Model, options: Namespace) -> Answer:
    """Answer for the model at its own values: a pattern that passes is not enough."""
    return _test(cs.verify, model, options, rng=0, **targets(model, options))


def _margins(model: Model, options: Namespace) -> Answer:
    found = _ask(cs.controllability_margins, model, options)
    return Answer(found, not len(found.unobservable if options.sensors else found.uncontrollable))


def _weak_points(model: Model, options: Namespace) -> Answer:
    """Give the answer of ``check`` if the model is not controllable."""
    checked = _check(model, options)
    return _test(cs.weak_points, model, options) if checked.is_positive else checked


def _states(model: Model, options: Namespace) -> Answer:
    other = "keep_inputs" if options.sensors else "keep_outputs"
    refuse(given(options, other), Option("sensors", options.sensors))
    question = Question.of(model, options, Side.of(options.sensors))
    found = _ask(cs.classify_states, question.model, options, forbidden=question.forbidden)
    return Answer(found, facts=question.echo)


def _applied(choice: Choice, question: Question) -> Answer:
    """Report a choice, and verify or save the augmented model if that is asked for."""
    options = question.options
    notes = ["--json lists every state."] if len(choice) > MAX_LISTED_NAMES else []
    answer = Answer(choice, facts=question.echo, notes=notes)
    if options.verify:
        model = read_model(question.model, tol=options.tol, keep="all")
        answer.verification = cs.verify(model, choice, rng=0, rtol=options.rtol)
        answer.is_positive = _may_pass(answer.verification, options)
    if options.output:
        cs.save(cs.augment(question.model, choice), options.output)
    return answer


def _points(questions: dict[str, Question]) -> Model | Models:
    """Return the operating points, or the only one."""
    models = {name: question.model for name, question in questions.items()}
    return models if len(models) > 1 else models.popitem()[1]


_FOR_SEVERAL = {"best": _best, "tradeoff": _best, "loop": _loop}
_FOR_ONE: dict[str, Callable[[Model, Namespace], Answer]] = {
    "inputs": _fewest,
    "sensors": _fewest,
    "check": _check,
    "verify": _verify,
    "margins": _margins,
    "weak-points": _weak_points,
    "faults": _faults,
    "fixed-modes": _fixed_modes,
    "feedback": _feedback,
    "states": _states,
    "edges": partial(_test, cs.classify_edges),
    "nodes": partial(_test, cs.node_measures, rng=0),
    "energy": partial(_test, cs.control_energy),
}
