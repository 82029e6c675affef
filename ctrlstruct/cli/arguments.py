"""The commands and their flags."""

import argparse
import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from ctrlstruct.files.registry import FORMATS, writer_for
from ctrlstruct.placement.objectives.base import OBJECTIVES
from ctrlstruct.structure.faults.search import Goal
from ctrlstruct.structure.networks.nodes import MEASURES
from ctrlstruct.support.advice import Option, Text

_PICTURES = (".png", ".pdf", ".svg", ".eps")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _timebase(text: str) -> float:
    try:
        return True if text == "discrete" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'discrete'") from None


def _flag(purpose: str, metavar: str | None = None, **how: Any) -> dict[str, Any]:
    """Describe a flag. One that names no value is a switch."""
    if metavar is None and "choices" not in how:
        return {"help": purpose, "action": "store_true", "default": False} | how
    return {"help": purpose, "metavar": metavar, "default": None} | how


def _limit(text: str) -> tuple[str, int]:
    group, _, k = text.rpartition("=")
    if not group or not k.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not GROUP=K, with a whole number K")
    return group, int(k)


_SAVED = ", ".join(form.suffix for form in FORMATS if form.write)
_LISTED = "names with commas between; for a bare matrix, positions from 0"
_WEIGHTS = "one number, or a file with names and numbers, a column or a matrix"
_SYSTEM = "the time constant of a lag, NUM/DEN with commas between coefficients, or a file"
_GROUP = "a group in the table of places, a heading for each of its groups, or a list of names"
_NOISE = f"the noise's intensity, or in discrete time its variance: {_WEIGHTS}"
_LINKS = "SENSOR=ACTUATOR with commas between, or a table with the columns sensor and actuator"
_NEEDED: dict[str, Any] = {"action": "append", "required": True}
_REPEATED: dict[str, Any] = {"action": "append", "default": []}
_OFF: dict[str, Any] = {"action": "store_false", "default": True}
_EITHER: dict[str, Any] = {"action": argparse.BooleanOptionalAction, "default": None}
_OPTIONAL: dict[str, Any] = {"nargs": "?", "const": True}
_FLAGS = {
    "forbid": _flag(f"never choose these: {_LISTED}", "STATES", **_REPEATED),
    "cost": _flag("a table of places and their prices", "FILE"),
    "candidates": _flag(
        "what to choose from: a file with a column for each candidate and a row for each state, "
        "names of the model's own signals, or 'all' of those",
        "FILE|NAMES",
    ),
    "failures": _flag("still work after the loss of any N signals", "N", type=int, default=0),
    "time-limit": _flag("stop searching then, and give the best so far", "SECONDS", type=float),
    "allow-copies": _flag("with --failures, whether a place may be chosen twice", **_EITHER),
    "targets": _flag(f"only these matter: {_LISTED}; or 'outputs'", "STATES", action="append"),
    "unknown-inputs": _flag("with --targets, determine them whatever the disturbances do"),
    "faults": _flag(
        "inputs, outputs or states where a fault may act, or a file with a column for each fault",
        "NAMES|FILE",
        **_NEEDED,
    ),
    "goal": _flag("what to learn of each fault", choices=get_args(Goal), default="isolate"),
    "feedback": _flag(f"'diagonal', a matrix, or {_LINKS}", "LINKS|FILE", **_NEEDED),
    "ignore-inputs": _flag("leave out the model's actuators", dest="keep_inputs", **_OFF),
    "ignore-outputs": _flag("leave out the model's sensors", dest="keep_outputs", **_OFF),
    "nominal": _flag("also be controllable, or observable, with the numbers in the file"),
    "strong": _flag("ask for controllability, or observability, with all nonzero values"),
    "maybe-zero": _flag(
        "with --strong, the entries of A that may take any value, zero included: 'diagonal', or "
        "the nonzeros of a matrix in a file",
        "diagonal|FILE",
    ),
    "counterexample": _flag("with --strong, save a model of this pattern that fails", "FILE"),
    "rtol": _flag("the relative accuracy of the entries", "X", type=float),
    "verify": _flag("verify the model with the chosen actuators or sensors"),
    "output": _flag(f"save the model with them: {_SAVED}", "FILE"),
    "count": _flag("how many to place; 0 judges the model's own", "K", type=int),
    "budget": _flag("the highest total price", "X", type=float),
    "places": _flag("a table of the places: name, price, lag, groups, x, y, z", "FILE"),
    "dynamics": _flag(f"those of every candidate: {_SYSTEM}", "SYSTEM|FILE"),
    "at-most": _flag(f"choose at most K of {_GROUP}", "GROUP=K", type=_limit, **_REPEATED),
    "at-least": _flag("choose at least K of them", "GROUP=K", type=_limit, **_REPEATED),
    "spacing": _flag("the least distance between two chosen places", "X", type=float),
    "sensors": _flag("ask about sensors and observability, instead of actuators"),
    "derivative": _flag("all candidate sensors, or these, measure a rate", "NAMES", **_OPTIONAL),
    "collocated": _flag("choose actuators and sensors in pairs"),
    "controller-order": _flag("tune a controller of K states; 0 is a static gain", "K", type=int),
    "local": _flag("let each actuator hear only one sensor"),
    "integral": _flag("integrate the error of all sensors, or those named", "NAMES", **_OPTIONAL),
    "QI": _flag(f"the weight of each sensor's integral: {_WEIGHTS}", "X|FILE"),
    "min-phase-margin": _flag("the least margin, on both sides of the loop", "DEGREES", type=float),
    "controller": _flag(f"save the controller: {_SAVED}", "FILE"),
    "objective": _flag("what to minimise", choices=OBJECTIVES, default="lqr"),
    "Q": _flag(f"the weight of each performance output or, if none, state: {_WEIGHTS}", "X|FILE"),
    "R": _flag(f"the weight of each actuator: {_WEIGHTS}", "X|FILE"),
    "QN": _flag(f"for each disturbance or, if none, state, {_NOISE}", "X|FILE"),
    "disturbance": _flag(argparse.SUPPRESS, "X|FILE", dest="QN"),  # its former name
    "RN": _flag(f"for each sensor, {_NOISE}", "X|FILE"),
    "horizon": _flag("the time that steering may take", "T", type=float),
    "controllable": _flag("allow only sets that make the model controllable"),
    "observable": _flag("allow only sets that make the model observable"),
    "measures": _flag(f"some of {', '.join(MEASURES)}", "NAMES", type=_words),
    "samples": _flag("how many sets to draw for the capacity", "N", type=int, default=1000),
    "workers": _flag("the number of threads", "N", type=int, default=1),
    "tol": _flag("entries up to this size count as zero", "TOL", type=float, default=0),
    "plot": _flag(f"draw the result: {', '.join(_PICTURES)}", "FILE"),
    "positions": _flag("with --plot, a table of the states and their x and y", "FILE"),
    "table": _flag("write the result as CSV, with a row for each state, edge or count", "FILE"),
    "json": _flag("print JSON, with every state listed"),
}
# In a loop, these flags are for the actuators, and have twins for the sensors.
_PLACES = "candidates cost dynamics places at-most at-least spacing"
_TWINS = {x: f"sensor-{x}" for x in _PLACES.split()}
_TWINS["forbid"] = "forbid-sensors"
_FLAGS |= {twin: _FLAGS[x] | {"help": f"as --{x}, for sensors"} for x, twin in _TWINS.items()}
DEFAULTS = {how.get("dest", x.replace("-", "_")): how["default"] for x, how in _FLAGS.items()}
# In these commands, a flag has a meaning of its own.
_OWN_FLAGS = {
    "loop": {
        x: _flag(f"how many {x} to place", "K", type=int, required=True)
        for x in ("actuators", "sensors")
    },
    "feedback": {
        "forbid": _flag(f"never use these: {_LINKS}", "LINKS|FILE", **_REPEATED),
        "cost": _flag("a table with the columns sensor, actuator and price", "FILE"),
    },
}
_SIGNALS = "names of the model's own, or a file with their matrix"
_READING = {
    "B": _flag("a file with the input matrix", "FILE"),
    "C": _flag("a file with the output matrix", "FILE"),
    "E": _flag("a file with the matrix in E dx/dt = A x + B u", "FILE"),
    "M": _flag("a file with the mass matrix; FILE then holds the stiffness", "FILE"),
    "damping": _flag("a file with the damping matrix, beside a mass", "FILE"),
    "disturbances": _flag(f"the inputs that are disturbances: {_SIGNALS}", "NAMES|FILE"),
    "performance": _flag(f"the outputs to keep small: {_SIGNALS}", "NAMES|FILE"),
    "kinematic": _flag(
        "the states whose equations can take no input; by default, each that only says x' = v",
        "STATES",
        **_OPTIONAL,
    ),
    "filters": _flag(f"filter an input or an output: {_SYSTEM}", "SIGNAL=SYSTEM", **_REPEATED),
    "kind": _flag("what an ambiguous table holds", choices=["matrix", "edges"]),
    "select": _flag(
        "the variable or sheet to read; B=NAME for one matrix", "NAME", action="append"
    ),
    "columns": _flag("the columns of an edge list", "SOURCE,TARGET[,WEIGHT]", type=_words),
    "dt": _flag("the sampling time, 0, or 'discrete'", "SECONDS", type=_timebase),
    "transpose": _flag("transpose A, as for an adjacency matrix whose rows are the sources"),
    "directed": _flag("whether edges run one way", **_EITHER),
    "symmetric": _flag("whether a triangular M, K or damping is half of a matrix", **_EITHER),
    "encoding": _flag("the code page of text that is not Unicode", "NAME"),
}
_WITH_FILES = {
    how.get("dest", flag.replace("-", "_"))
    for flag, how in (_FLAGS | _READING).items()
    if "FILE" in (how.get("metavar") or "")
}
_MODELS_WRITTEN = "output", "controller", "counterexample"
_NEEDS = {"unknown_inputs": "targets", "maybe_zero": "strong", "counterexample": "strong"}
_NEEDS |= {"positions": "plot"}

_GRAPH = "plot positions table"
_CHOICE = f"forbid candidates cost time-limit verify output {_GRAPH}"
_FEWEST = f"{_CHOICE} failures allow-copies nominal strong maybe-zero targets rtol"
_DESIGN = (
    f"forbid {_PLACES} budget failures ignore-inputs ignore-outputs derivative Q R QN RN "
    "time-limit workers plot table"
)
_BEST = f"count sensors {_DESIGN} objective disturbance horizon controllable observable"
_LOOP = (
    f"actuators sensors {_DESIGN} {' '.join(_TWINS.values())} collocated controller-order local "
    "integral QI min-phase-margin output controller"
)
_COMMANDS = {
    "inputs": ("find the fewest states to actuate", f"{_FEWEST} ignore-inputs"),
    "sensors": ("find the fewest states to measure", f"{_FEWEST} ignore-outputs unknown-inputs"),
    "check": (
        "test structural controllability or observability, and show which states fail",
        f"sensors strong maybe-zero counterexample {_GRAPH}",
    ),
    "verify": (
        "test controllability or observability with the file's numbers",
        "sensors rtol failures targets plot",
    ),
    "margins": (
        "find how near each mode is to being uncontrollable or unobservable",
        "sensors rtol plot table",
    ),
    "weak-points": ("find the signals and links that the model cannot lose", f"sensors {_GRAPH}"),
    "faults": (
        "find the fewest sensors that detect faults, or tell them apart",
        f"faults goal {_CHOICE} ignore-outputs",
    ),
    "fixed-modes": ("find the poles that some feedback links cannot move", f"feedback {_GRAPH}"),
    "feedback": ("find the fewest links that move every pole", f"forbid cost time-limit {_GRAPH}"),
    "states": (
        "find which states are in every, some or no smallest set to actuate or measure",
        "forbid sensors ignore-inputs ignore-outputs table",
    ),
    "edges": ("find which edges are in every, some or no maximum matching", _GRAPH),
    "nodes": ("measure each node's importance for control", "measures samples plot table"),
    "best": ("find the best places for some actuators or sensors", f"{_BEST} verify output"),
    "tradeoff": ("show how much each further actuator or sensor improves the design", _BEST),
    "loop": ("place actuators and sensors together, and design their controller", _LOOP),
    "energy": ("find the input energy that steering the state takes", "horizon plot"),
}
_WITH_OPERATING_POINTS = "best", "tradeoff", "loop"


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = argparse.ArgumentParser(
        prog="ctrlstruct",
        description="Find where actuators or sensors must go.",
        epilog="Exit status: 0 for success, 1 for a failed test or no solution, 2 for bad input.",
        allow_abbrev=False,
    )
    parser.set_defaults(others=[], **DEFAULTS)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (purpose, flags) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument("file", metavar="FILE", help="a system or a network")
        if name in _WITH_OPERATING_POINTS:
            about = "further operating points, which share one set of devices"
            command.add_argument("others", metavar="FILE", nargs="*", help=about)
        known = _FLAGS | _OWN_FLAGS.get(name, {})
        for flag in [*flags.split(), "tol", "json"]:
            command.add_argument(f"--{flag}", **known[flag])
        command.set_defaults(sensors=name in ("sensors", "faults"))
        reading = command.add_argument_group("reading FILE")
        for flag, how in _READING.items():
            reading.add_argument(f"--{flag}", **how)
    return parser


def for_sensors(options: Namespace) -> Namespace:
    """Return the options of ``loop``, with the sensors' flags in place of the actuators'."""
    twins = {x.replace("-", "_"): twin.replace("-", "_") for x, twin in _TWINS.items()}
    return Namespace(**vars(options) | {x: vars(options)[y] for x, y in twins.items()})


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return the values of those of some flags that are given."""
    return {name: x for name in names if (x := getattr(options, name)) != DEFAULTS.get(name)}


def refuse(names: Iterable[str], beside: Option) -> None:
    """Refuse the flags that would have no effect with an option, or if it is False, without."""
    for name in names:
        relation = " needs " if beside.value is False else " does not go with "
        raise ValueError(Text(Option(name), relation, Option(beside.name), "."))


def check_flags(options: Namespace) -> None:
    """Refuse idle flags, and files that cannot or must not be written, before any work is done."""
    for flag, needed in _NEEDS.items():
        if not given(options, needed):
            refuse(given(options, flag), Option(needed, False))
    is_several = len({options.file, *options.others}) > 1
    for flag in given(options, "verify", *_MODELS_WRITTEN) if is_several else ():
        raise ValueError(f"--{flag} needs a single FILE.")
    for model in given(options, *_MODELS_WRITTEN).values():
        writer_for(model)
    if options.plot is not None and Path(options.plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"{options.plot}: The name must end in one of {', '.join(_PICTURES)}.")
    if options.table is not None and Path(options.table).suffix.lower() != ".csv":
        raise ValueError(f"{options.table}: A table is CSV, so its name must end in .csv.")
    targets = given(options, *_MODELS_WRITTEN, "table")
    named = given(options, "file", "others", "forbid", *_WITH_FILES - targets.keys()).values()
    read = [word for words in named for word in (words if isinstance(words, list) else [words])]
    read += [word.rpartition("=")[2] for word in options.filters]
    written: dict[str, str] = {}
    for flag, target in targets.items():
        for source in filter(os.path.exists, read) if os.path.exists(target) else ():
            if os.path.samefile(source, target):
                raise ValueError(f"--{flag} would overwrite {source}, which is being read.")
        if (other := written.setdefault(os.path.realpath(target), flag)) != flag:
            raise ValueError(f"--{other} and --{flag} name the same file.")
