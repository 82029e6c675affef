"""Find where actuators must go so that a system can be controlled."""

from importlib import import_module
from typing import Any

_HOMES = {
    "errors": "InfeasibleError ModelError",
    "model.convert": "as_model dual zero_pattern",
    "model.equations": "from_equations",
    "model.model": "Model",
    "model.pattern": "Pattern",
    "verification.margins": "Margins controllability_margins",
    "verification.rank": "kalman_rank",
    "verification.verify": "Verification verify",
    "design.alternatives": "Classification all_minimum_inputs classify_states",
    "design.augment": "augment",
    "design.certificate": "Certificate",
    "design.diagnose": "Diagnosis diagnose is_structurally_controllable is_structurally_observable",
    "design.inputs": "minimum_inputs minimum_sensors",
    "design.nominal": "nominal_inputs",
    "design.selection": "Selection",
    "files.reading": "load",
    "files.writing": "save",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"ctrlstruct.{module}"), name)
    raise AttributeError(name)
