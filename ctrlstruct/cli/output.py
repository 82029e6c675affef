"""What a command has found, as text, JSON, a table or a picture; and advice, spelled as flags."""

import json
import math
import shlex
from argparse import Namespace
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import ctrlstruct as cs
from ctrlstruct.core.selection import Choice, fields_of
from ctrlstruct.files.save import replacing
from ctrlstruct.files.saved import write_table
from ctrlstruct.model.names import Names
from ctrlstruct.structure.faults.verification import FaultVerification
from ctrlstruct.structure.networks.edges import Edges
from ctrlstruct.support.advice import Call, InPython, Option, Part
from ctrlstruct.support.printing import Report, summary_of, table_of

# The keys of each result's JSON, which are its attributes.
_PLACES = "chosen states indices count"
_OPTIMUM = (
    "value bound order error optimal points cost open_loop_value rms open_loop_rms runners_up"
)
_KEYS: dict[type, str] = {
    cs.Design: f"{_PLACES} {_OPTIMUM} controllable gain largest_gain slowest_pole",
    Choice: _PLACES,
    cs.Loop: f"actuators sensors {_OPTIMUM} controller pairs gains lqg_value disk_margin "
    "sensor_disk_margin gain_margin phase_margin controller_stable stable_at",
    cs.Tradeoff: "counts values bounds costs open_loop_value designs",
    cs.Diagnosis: "controllable unreachable contracting impulse_controllable",
    cs.StrongControllability: "controllable uncontrolled",
    FaultVerification: "controllable passed ranks nominal_rank full_rank undetectable confused",
    cs.Verification: "controllable stabilizable passed ranks nominal_rank full_rank effort vital",
    cs.Margins: "eigenvalues margins uncontrollable stabilizable rtol",
    cs.Energy: "worst average states hardest",
    cs.WeakPoints: "controllable inputs links",
    cs.FixedModes: "count states values nearly_fixed links freeing_link",
    cs.FeedbackLinks: "links count feedback cost lower_bound optimal",
    cs.Classification: "always sometimes never",
    cs.EdgeClasses: "critical ordinary redundant",
    cs.NodeMeasures: "states unmatched",
}
_FOR_SENSORS = {"controllable": "observable", "stabilizable": "detectable", "inputs": "outputs"}
_FOR_SENSORS |= {"uncontrollable": "unobservable", "impulse_controllable": "impulse_observable"}
# These list states, and are given by name and by position.
_LOCATED = "unreachable", "contracting", "uncontrolled", "always", "sometimes", "never"

# How a shell spells the library's calls and options.
_CALLS = {
    "minimum_inputs": "inputs",
    "minimum_sensors": "sensors",
    "nominal_inputs": "inputs --nominal",
    "nominal_sensors": "sensors --nominal",
    "target_inputs": "inputs --targets STATES",
    "target_sensors": "sensors --targets STATES",
    "controllability_margins": "margins",
    "best_inputs": "best",
    "best_sensors": "best --sensors",
    "strong_inputs": "inputs --strong",
    "strong_sensors": "sensors --strong",
    "strong_controllability": "check --strong",
    "best_loop": "loop",
    "fault_sensors": "faults",
    "fixed_modes": "fixed-modes",
    "minimum_feedback": "feedback",
    "classify_states": "states",
    "node_measures": "nodes",
    "tradeoff": "tradeoff",
    "control_energy": "energy",
    "weak_points": "weak-points",
    "classify_edges": "edges",
    "diagnose": "check",
    "verify": "verify",
    "augment": "inputs --output FILE",
}
_READERS = "as_model", "load"  # every command takes their options
_RENAMED = {
    "forbidden": "forbid",
    "forbidden_sensors": "forbid-sensors",
    "keep_inputs": "ignore-inputs",
    "keep_outputs": "ignore-outputs",
}


@dataclass
class Answer:
    """A command's result, with what is said beside it."""

    result: Any
    is_positive: bool = True
    facts: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    drawing: dict[str, Any] = field(default_factory=dict)  # the arguments of its plot
    verification: cs.Verification | None = None


def as_text(answer: Answer) -> str:
    """Return the result's own summary with the further facts and notes, and any verification."""
    own = summary_of(answer.result)
    facts, notes = [*own.facts, *answer.facts], [*own.notes, *answer.notes]
    paragraphs = [own._replace(facts=facts, notes=notes)]
    if answer.verification is not None:
        paragraphs.append(summary_of(answer.verification))
    return "\n".join(paragraph.lines(in_shell) for paragraph in paragraphs)


def as_json(answer: Answer, states: Names, options: Namespace) -> str:
    """Return the result, and any verification, as one JSON object."""
    found = _plain(answer.result, options)
    for key in found.keys() & _LOCATED:
        found[key] = {"states": found[key], "indices": states.locate_all(found[key]).tolist()}
    if answer.verification is not None:
        found["verification"] = verdict = _plain(answer.verification, options)
        verdict |= {key: verdict[twin] for key, twin in _FOR_SENSORS.items() if twin in verdict}
    return json.dumps(found)


def write_files(answer: Answer, options: Namespace) -> None:
    """Write the picture of ``--plot`` and the table of ``--table``."""
    if options.plot:
        import matplotlib

        matplotlib.use("Agg")
        with replacing(options.plot) as file:
            figure = answer.result.plot(**answer.drawing).figure
            figure.savefig(file, format=Path(options.plot).suffix[1:], dpi=200)
    if options.table:
        with replacing(options.table) as file:
            write_table(table_of(answer.result).columns, file)


def _plain(value: Any, options: Namespace) -> Any:
    """Turn a result or one of its attributes into JSON's types, with null for infinity."""
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist(), options) if value.dtype.kind in "fc" else value.tolist()
    if isinstance(value, Report):
        return _plain(_attributes(value, options), options)
    if hasattr(value, "_asdict"):
        return _plain(value._asdict(), options)
    if isinstance(value, Mapping):
        return {key: _plain(item, options) for key, item in value.items()}
    if isinstance(value, Edges):  # there may be millions
        return list(value)
    return [_plain(item, options) for item in value]


def _attributes(result: Any, options: Namespace) -> dict[str, Any]:
    keys = next(keys for kind, keys in _KEYS.items() if isinstance(result, kind)).split()
    if isinstance(result, cs.NodeMeasures):
        keys += [*result.measures, *(["capacity_error"] if "capacity" in result.measures else [])]
    if isinstance(result, cs.Selection) and options.candidates is None:
        keys.remove("chosen")
    if "points" in keys and not result.points:
        keys.remove("points")
    if options.sensors is True:  # in a loop, it is their number
        keys = [_FOR_SENSORS.get(key, key) for key in keys]
    found = {key: _attribute(result, key) for key in keys}
    return found | fields_of(result) if isinstance(result, cs.Selection) else found


def _attribute(result: Any, key: str) -> Any:
    if key == "count" and isinstance(result, Sized):
        return len(result)
    if key == "controller":
        system = result.controller
        signals = {"inputs": system.input_labels, "outputs": system.output_labels, "dt": system.dt}
        return {name: getattr(system, name) for name in "ABCD"} | signals
    if isinstance(result, cs.WeakPoints) and key in ("controllable", "observable"):
        return True  # or it would have none
    return getattr(result, key)


def in_shell(part: Part) -> str:
    """Spell a call as a command, and an option as a flag."""
    if isinstance(part, Option):
        return _flag(part)
    if isinstance(part, Call) and part.name in _CALLS:
        return f"'{' '.join(['ctrlstruct', _CALLS[part.name], *map(_flag, part.options)])}'"
    if isinstance(part, Call) and part.name in _READERS and part.options:
        return " ".join(map(_flag, part.options))
    if isinstance(part, Call):
        return f"Python's {part}"
    return "" if isinstance(part, InPython) else str(part)


def _flag(option: Option) -> str:
    name, value = _RENAMED.get(option.name, option.name).replace("_", "-"), option.value
    if isinstance(value, bool) or value is ...:
        return f"--{name}" if value or name.startswith("ignore") else f"--no-{name}"
    if isinstance(value, dict):
        words = [f"{key}={'' if item is None else item}" for key, item in value.items()]
    else:
        words = [",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)]
    return " ".join(f"--{name} {shlex.quote(x) if x.isprintable() else ascii(x)}" for x in words)
