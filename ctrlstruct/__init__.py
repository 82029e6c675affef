"""Find where actuators must go so that a system can be controlled, and controlled well."""

from ctrlstruct.core.augment import augment
from ctrlstruct.core.certificate import Certificate
from ctrlstruct.core.diagnose import (
    Diagnosis,
    diagnose,
    is_structurally_controllable,
    is_structurally_observable,
)
from ctrlstruct.core.minimum import minimum_inputs, minimum_sensors
from ctrlstruct.core.selection import Selection
from ctrlstruct.core.verification.margins import Margins, controllability_margins
from ctrlstruct.core.verification.rank import kalman_rank
from ctrlstruct.core.verification.report import Verification
from ctrlstruct.core.verify import verify
from ctrlstruct.files.load import load
from ctrlstruct.files.save import save
from ctrlstruct.model.convert import as_model, dual, zero_pattern
from ctrlstruct.model.equations import from_equations
from ctrlstruct.model.model import Model
from ctrlstruct.model.networks import from_adjacency, from_edges
from ctrlstruct.model.nonlinear import linearize
from ctrlstruct.model.pattern import Pattern
from ctrlstruct.model.second_order import from_second_order
from ctrlstruct.placement.best import best_inputs, best_sensors
from ctrlstruct.placement.energy import Energy, control_energy
from ctrlstruct.placement.loop import best_loop
from ctrlstruct.placement.results.design import Design
from ctrlstruct.placement.results.loop import Loop
from ctrlstruct.placement.results.tradeoff import Tradeoff
from ctrlstruct.placement.rules import at_least, at_most, min_spacing
from ctrlstruct.placement.tradeoff import tradeoff
from ctrlstruct.structure.faults.sensors import fault_sensors
from ctrlstruct.structure.feedback.minimum import FeedbackLinks, minimum_feedback
from ctrlstruct.structure.feedback.modes import FixedModes, fixed_modes
from ctrlstruct.structure.networks.alternatives import (
    Classification,
    all_minimum_inputs,
    classify_states,
)
from ctrlstruct.structure.networks.edges import EdgeClasses, classify_edges
from ctrlstruct.structure.networks.nodes import NodeMeasures, node_measures
from ctrlstruct.structure.networks.weak_points import WeakPoints, weak_points
from ctrlstruct.structure.nominal.own_values import nominal_inputs, nominal_sensors
from ctrlstruct.structure.nonlinear.observability import (
    NonlinearObservability,
    nonlinear_observability,
)
from ctrlstruct.structure.nonlinear.sensors import nonlinear_sensors
from ctrlstruct.structure.strong import (
    StrongControllability,
    strong_controllability,
    strong_inputs,
    strong_sensors,
)
from ctrlstruct.structure.targets.inputs import target_inputs
from ctrlstruct.structure.targets.sensors import target_sensors
from ctrlstruct.support.errors import InfeasibleError, ModelError

__version__ = "0.1.0"
__all__ = [
    "Certificate",
    "Classification",
    "Design",
    "Diagnosis",
    "EdgeClasses",
    "Energy",
    "FeedbackLinks",
    "FixedModes",
    "InfeasibleError",
    "Loop",
    "Margins",
    "Model",
    "ModelError",
    "NodeMeasures",
    "NonlinearObservability",
    "Pattern",
    "Selection",
    "StrongControllability",
    "Tradeoff",
    "Verification",
    "WeakPoints",
    "all_minimum_inputs",
    "as_model",
    "at_least",
    "at_most",
    "augment",
    "best_inputs",
    "best_loop",
    "best_sensors",
    "classify_edges",
    "classify_states",
    "control_energy",
    "controllability_margins",
    "diagnose",
    "dual",
    "fault_sensors",
    "fixed_modes",
    "from_adjacency",
    "from_edges",
    "from_equations",
    "from_second_order",
    "is_structurally_controllable",
    "is_structurally_observable",
    "kalman_rank",
    "linearize",
    "load",
    "min_spacing",
    "minimum_feedback",
    "minimum_inputs",
    "minimum_sensors",
    "node_measures",
    "nominal_inputs",
    "nominal_sensors",
    "nonlinear_observability",
    "nonlinear_sensors",
    "save",
    "strong_controllability",
    "strong_inputs",
    "strong_sensors",
    "target_inputs",
    "target_sensors",
    "tradeoff",
    "verify",
    "weak_points",
    "zero_pattern",
]
