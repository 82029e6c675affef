"""The parts of a model, from a system of python-control or pyMOR."""

import re
from typing import Any

from ctrlstruct.model import second_order
from ctrlstruct.model.matrices import append_columns, read_matrix
from ctrlstruct.model.names import Names
from ctrlstruct.support.errors import ModelError


def labels(system: Any, states: int, inputs: int, outputs: int) -> dict[str, Any]:
    """Return the names and the timebase of any system, which may have left its sizes open."""
    found = {}
    for noun, stem, size in (
        ("state", "x", states),
        ("input", "u", inputs),
        ("output", "y", outputs),
    ):
        found[noun] = getattr(system, f"{noun}_labels")
        if getattr(system, f"n{noun}s") is None:
            found[noun] = [f"{stem}[{index}]" for index in range(size)]
        if len(found[noun]) != size:
            raise ModelError(
                f"The {noun} labels are ambiguous: {size} {noun}s share {len(found[noun])} names, "
                f"because python-control merges repeated ones. Give each {noun} its own."
            )
    return {
        "names": Names(tuple(found["state"])),
        "inputs": found["input"],
        "outputs": found["output"],
        "dt": system.dt,
        "name": None if re.fullmatch(r"sys\[\d*\]", system.name) else system.name,
    }


def first_order_parts(system: Any) -> dict[str, Any]:
    """Return the arguments of `build_model` for an ``LTIModel``."""
    is_ordinary = type(system.E).__name__ == "IdentityOperator"
    found = {role: _matrix(system, role) for role in ("ABCD" if is_ordinary else "ABCDE")}
    return found | {"dt": system.sampling_time}


def second_order_parts(system: Any) -> dict[str, Any]:
    """Return them for a ``SecondOrderModel``, which calls its damping E."""
    M, K, damping, B, Cp, Cv, D = (
        _matrix(system, x) for x in ("M", "K", "E", "B", "Cp", "Cv", "D")
    )
    outputs = {"C": append_columns(read_matrix(Cp, "C"), read_matrix(Cv, "C")), "D": D}
    return second_order.parts(M, K, damping, B) | outputs | {"dt": system.sampling_time}


def _matrix(system: Any, name: str) -> Any:
    from pymor.algorithms.rules import NoMatchingRuleError
    from pymor.algorithms.to_matrix import to_matrix

    operator = getattr(system, name)
    if operator.parametric:
        raise ModelError(
            f"{name} of this pyMOR model depends on {', '.join(operator.parameters)}. "
            "Assemble its operators at values of the parameters first."
        )
    try:
        return to_matrix(operator)
    except (NoMatchingRuleError, NotImplementedError):
        raise ModelError(f"{name} of this pyMOR model is an operator without a matrix.") from None
