"""The library's advice, as it is followed in a shell."""

import shlex

from ctrlstruct.support.advice import Call, InPython, Option, Part

_COMMANDS = {
    "minimum_inputs": "inputs",
    "minimum_sensors": "sensors",
    "nominal_inputs": "inputs --nominal",
    "nominal_sensors": "sensors --nominal",
    "target_inputs": "inputs --targets STATES",
    "best_inputs": "best",
    "best_sensors": "best --sensors",
    "strong_inputs": "inputs --strong",
    "strong_sensors": "sensors --strong",
    "strong_controllability": "check --strong",
    "best_loop": "loop",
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
    "positions": "places",
    "keep_inputs": "ignore-inputs",
    "keep_outputs": "ignore-outputs",
}


def in_shell(part: Part) -> str:
    """Spell a call as a command, and an option as a flag."""
    if isinstance(part, Option):
        return _flag(part)
    if isinstance(part, Call) and part.name in _COMMANDS:
        return f"'{' '.join(['ctrlstruct', _COMMANDS[part.name], *map(_flag, part.options)])}'"
    if isinstance(part, Call) and part.name in _READERS:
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
    return " ".join(f"--{name} {_quoted(word)}" for word in words)


def _quoted(word: str) -> str:
    return shlex.quote(word) if word.isprintable() else ascii(word)
