"""Read the chosen variables as the parts of a model."""

from typing import Any

from ctrlstruct.files.request import ROLES, Parts, Request
from ctrlstruct.files.saved import header
from ctrlstruct.files.variables import annotations, layouts, roles
from ctrlstruct.files.variables.variable import MODELS, Variables, read_matrix
from ctrlstruct.model.names import Names
from ctrlstruct.support.errors import ModelError


def read(variables: Variables, request: Request) -> Parts:
    """Return the matrices, with the names and the timebase if the file has them."""
    request.expect("matrix")
    saved = None
    if header.NAME in variables:
        saved, stored = header.decode("".join(variables[header.NAME].read()))
        if request.select is None:
            if missing := [role for role in stored if role not in variables]:
                raise ModelError(f"This saved model lacks {missing[0]}: it is truncated.")
            return saved | {role: read_matrix(role, variables[role]) for role in stored}
    variables, request = layouts.unpacked(variables, request)
    chosen = roles.choose(variables, request)
    if "A" in chosen and variables[chosen["A"]].form in MODELS:
        variables, chosen = _opened(variables, chosen, request)
    parts: Parts = {role: read_matrix(name, variables[name]) for role, name in chosen.items()}
    if request.role != "A":
        sizes = {"inputs": _size(parts, "B", 1), "outputs": _size(parts, "C", 0)}
        return parts | annotations.labels(variables, chosen[request.role], sizes)
    if saved is not None and chosen.get("A") == "A":
        signals = {"B": ("inputs", "disturbances"), "C": ("outputs", "performance")}
        stale = {key for role, keys in signals.items() if chosen.get(role) != role for key in keys}
        return parts | {key: saved[key] for key in saved.keys() - stale}

    main = chosen.get("A") or chosen["M"]
    sizes = {"names": _size(parts, "M" if "M" in parts else "A", 0), "inputs": _size(parts, "B", 1)}
    sizes["outputs"] = _size(parts, "C", 0) or _size(parts, "Cv", 0)
    parts |= annotations.labels(variables, main, sizes)
    parts["keeps_E"] = chosen.get("E", "").startswith(layouts.AUX)
    annotations.say_delays(variables, main)
    if "names" in parts:
        parts["names"] = Names.given(parts["names"])
    return parts | annotations.timebase(variables, main, is_second_order="M" in parts)


def _opened(
    variables: Variables, chosen: dict[str, str], request: Request
) -> tuple[Variables, dict[str, str]]:
    """Put a MATLAB object's properties in its place. They are named after their roles."""
    name = chosen.pop("A")
    properties = variables[name].read()
    dropped = set() if isinstance(request.select, str) else set(request.select or ())
    dropped |= {"D"} if dropped & {"B", "C", "Cv"} else set()
    own = [role for role in properties if role in ROLES and role not in dropped - {"A"}]
    inside = {f"{name}.{key}": variable for key, variable in properties.items()}
    return variables | inside, {role: f"{name}.{role}" for role in own} | chosen


def _size(parts: Parts, role: str, axis: int) -> int:
    """Count a matrix's rows or columns. A vector is one input or one output."""
    matrix: Any = parts.get(role)
    return 0 if matrix is None else matrix.shape[axis] if matrix.ndim == 2 else 1
