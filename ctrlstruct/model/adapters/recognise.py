"""Recognise whose model this is, take it apart, and put a system back together in kind."""

from dataclasses import fields
from typing import Any

from ctrlstruct.model.adapters import graphs, systems
from ctrlstruct.model.matrices import augment_hint, is_matrix
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import is_frame
from ctrlstruct.model.pattern import Pattern
from ctrlstruct.support.arrays import is_instance

_PYMOR = "pymor.models.iosys"
_SYMPY_CONTROL = "sympy.physics.control.lti"

_NO_STATES = (
    "A {kind} has no physical states, so there is nowhere to put an actuator. Write the "
    "state-space model from the physics; a realisation such as ct.ss(system) has arbitrary states."
)
_NOT_LINEAR = (
    "A NonlinearIOSystem has no zero pattern until it is linearised. Use linearize(system, x0, u0) "
    "from ctrlstruct, which leaves no noise in the zeros, "
    "or write the equations in SymPy and use from_equations."
)
_REFUSED = (
    ("control", "NonlinearIOSystem", _NOT_LINEAR),
    ("control", "LTI", _NO_STATES),
    ("scipy.signal", "lti", _NO_STATES),
    ("scipy.signal", "dlti", _NO_STATES),
    (_SYMPY_CONTROL, "LinearTimeInvariant", _NO_STATES),
    ("builtins", "str", "A string is not a model. To read a file, use load(path)."),
    ("os", "PathLike", "A path is not a model. To read a file, use load(path)."),
)


def parts(model: Any) -> dict[str, Any]:
    """Return the arguments of `build_model` for any kind of model."""
    if is_matrix(model):
        return {"A": model}
    if isinstance(model, Model | Pattern):
        # The hidden signals are those that one call has set aside.
        return {x.name: getattr(model, x.name) for x in fields(model) if "hidden" not in x.name}
    if is_instance(model, "control", "StateSpace"):
        return _system(model) | systems.labels(model, model.nstates, model.ninputs, model.noutputs)
    if is_instance(model, "scipy.signal", "StateSpace"):
        return _system(model) | {"dt": model.dt or 0}
    if is_instance(model, _SYMPY_CONTROL, "StateSpace"):
        return dict(zip("ABCD", model.args, strict=True))
    if is_instance(model, _SYMPY_CONTROL, "DiscreteStateSpace"):  # from SymPy 1.15
        *system, period = model.args
        return dict(
            zip("ABCD", system, strict=True), dt=float(period) if period.is_number else True
        )
    if is_frame(model):
        return graphs.frame_parts(model)
    if is_instance(model, "igraph", "Graph"):
        return graphs.igraph_parts(model)
    if is_instance(model, "networkx", "Graph"):
        return graphs.networkx_parts(model)
    if is_instance(model, _PYMOR, "LTIModel"):
        return systems.first_order_parts(model)
    if is_instance(model, _PYMOR, "SecondOrderModel"):
        return systems.second_order_parts(model)
    kind = type(model).__name__
    for module, name, advice in _REFUSED:
        if is_instance(model, module, name):
            raise TypeError(advice.format(kind=kind))
    raise TypeError(
        "A model must be a StateSpace, an array, a nested list, a sparse matrix, a SymPy matrix, "
        f"a pandas frame, a networkx or igraph graph, a Model or a Pattern, not {kind}."
        + augment_hint(model)
    )


def in_kind(model: Model, original: Any) -> Any:
    """Return `model` as a StateSpace of the library that made `original`, if one did."""
    if is_instance(original, "control", "StateSpace"):
        return model.to_statespace()
    if is_instance(original, "scipy.signal", "StateSpace"):
        import scipy.signal

        timebase = {} if original.dt is None else {"dt": original.dt}
        return scipy.signal.StateSpace(*_system(model).values(), **timebase)
    if is_instance(original, _SYMPY_CONTROL, "LinearTimeInvariant"):
        return type(original)(*_system(model).values(), *original.args[4:])  # any sampling time
    return model


def _system(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in "ABCD"}
