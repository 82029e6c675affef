"""Choose actuators and sensors together, for the best output feedback."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from ctrlstruct.placement.designer import Designer, check_budget, solve
from ctrlstruct.placement.hardware import Options
from ctrlstruct.placement.objectives.integral import Integrals
from ctrlstruct.placement.objectives.lqg import LQGCost
from ctrlstruct.placement.results.loop import Loop
from ctrlstruct.placement.specification import Goal
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import check_count, check_failures, check_number
from ctrlstruct.support.side import ACTUATORS, SENSORS


def best_loop(
    model: Any,
    *,
    actuators: int,
    sensors: int,
    candidates: Any = None,
    sensor_candidates: Any = None,
    forbidden: Any = (),
    forbidden_sensors: Any = (),
    rules: Any = (),
    sensor_rules: Any = (),
    collocated: bool = False,
    derivative: Any = False,
    Q: Any = None,
    R: Any = None,
    QN: Any = None,
    RN: Any = None,
    controller_order: int | None = None,
    local: bool = False,
    integral: Any = False,
    QI: Any = None,
    min_phase_margin: float | None = None,
    dynamics: Any = None,
    sensor_dynamics: Any = None,
    cost: Any = None,
    sensor_cost: Any = None,
    budget: float | None = None,
    failures: int = 0,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
) -> Loop:
    """Find where new actuators and sensors together give the best controller, and design it.

    The model's own actuators and sensors count too. Its disturbances and performance outputs are
    set with `as_model`; without them, every state is disturbed and every state matters.

    Parameters
    ----------
    model, Q, R, time_limit, workers, tol
        As in `best_inputs`.
    actuators, sensors : int
        The numbers of new ones. Either may be 0. With a `budget` they are upper limits.
    candidates, forbidden, rules, dynamics, cost
        For the actuators, as in `best_inputs`.
    sensor_candidates, forbidden_sensors, sensor_rules, sensor_dynamics, sensor_cost
        The same for the sensors, as in `best_sensors`.
    budget : float, optional
        The highest total price of the new actuators and sensors.
    failures : int, default 0
        The cost is that after the worst loss of so many devices, or collocated pairs. LQG is
        designed anew after a loss. A tuned controller must do as it is.
    collocated : bool, default False
        Whether to take actuators and sensors in pairs: by name if the two lists of candidates
        have the same names, and otherwise by position. Without candidates, a pair is a state.
    QN, RN, derivative
        As in `best_sensors`.
    controller_order : int, optional
        0 is a static gain, and k a strictly proper controller of k states. Either is tuned: one
        for all operating points, with the least worst cost found. By default it is LQG.
    local : bool, default False
        Whether each actuator hears just one sensor, through a controller of that order, which is
        then 0 by default. The pairing is chosen too, unless `collocated` fixes it.
    integral : bool or names, default False
        The sensors whose reference minus measurement the controller integrates, or True for all.
        With an order of 0 that is PI. Named candidates are chosen before any others.
    QI : float or mapping, default 1
        The weight of each squared integral in the cost.
    min_phase_margin : float, optional
        In degrees, from the disk margin, on both sides and at every operating point. Tuning keeps
        it, and an LQG loop that misses it is not allowed.

    Returns
    -------
    Loop

    Raises
    ------
    InfeasibleError
        If there are too few actuators or sensors, in which case it names numbers that work; if
        the rules conflict; if a mode that does not decay cannot be controlled or observed; or if
        no controller of the structure is found. It says whether that is certain.
    ModelError
        If a weight is not valid or, in continuous time, a disturbance goes straight to a
        performance output.

    See Also
    --------
    as_model : Mark the disturbances and the performance outputs.
    best_inputs : Actuators alone, for state feedback.
    best_sensors : Sensors alone, for an estimate.
    augment : Add the actuators and sensors to the model.

    Notes
    -----
    The plant is ``x' = A x + Bw w + Bu u``, with ``z = Cz x + Dzu u`` and
    ``y = Cy x + Dyw w + Dyu u + v``, where w and v are white noise with the intensities QN and RN.
    The cost is the mean of ``zᵀQ z + uᵀR u``: the squared H2 norm of the weighted closed loop. In
    discrete time the controller uses the measurements up to the previous sample, unless its order
    is 0. In continuous time that order takes v as 0, since white noise would reach u directly.

    Examples
    --------
    >>> masses = cs.from_second_order(np.eye(2), [[2, -1], [-1, 1]], coordinates=["a", "b"])
    >>> plant = cs.as_model(masses, disturbances=[1, 0], performance=[0, 1])
    >>> cs.best_loop(plant, actuators=1, sensors=1)
    The best loop with 1 actuator and 1 sensor.
      actuators:          b_dot
      sensors:            b_dot
      LQG cost:           2.11633 (proved best)
      with no control:    infinite: the plant is not stable
      RMS      with control
      z[0]            1.284
      u_b_dot        0.6837
      owed to estimation: 61% of the cost
      disk margin:        1.1 at the actuators, 1.1 at the sensors
      gain margin:        0.29 to 3.45 times; phase margin ±57.7°; both guaranteed
    """
    counts = check_count("actuators", actuators, 0), check_count("sensors", sensors, 0)
    if collocated and actuators != sensors:
        unequal = f" takes pairs, so the numbers must be equal, not {actuators} and {sensors}."
        raise ValueError(Text(Option("collocated", True), unequal))
    budget = check_budget(budget)
    integrals = Integrals.of(integral, QI)
    objective = LQGCost(integrals, _disk_margin(min_phase_margin))
    if local or controller_order is not None:
        from ctrlstruct.placement.objectives.tuned import TunedCost  # loads scipy.linalg

        order = check_count(
            "controller_order", 0 if controller_order is None else controller_order, 0
        )
        objective = TunedCost(integrals, objective.margin, order, bool(local))
    sides = [
        Options(ACTUATORS, candidates, forbidden, R, cost=cost, rules=rules, dynamics=dynamics),
        Options(
            SENSORS,
            sensor_candidates,
            forbidden_sensors,
            RN,
            cost=sensor_cost,
            rules=sensor_rules,
            derivative=derivative,
            dynamics=sensor_dynamics,
            prefix="sensor_",
        ),
    ]

    def loop(designer: Designer) -> Loop:
        if integrals is not None:
            designer.spec.rules.update(integrals.rules(designer.spec, sensors))
        return Loop(designer.best(counts, budget))

    goal = Goal(objective, Q, QN, failures=check_failures(failures), collocated=bool(collocated))
    goal = goal._replace(is_static=getattr(objective, "order", None) == 0)
    exact = [k if budget is None or not k else None for k in counts]
    return solve(loop, model, {}, sides, goal, exact, time_limit, workers, tol)


def _disk_margin(degrees: Any) -> float | None:
    """Return the disk margin α for which ``2 arctan(α / 2)`` is this phase margin."""
    if degrees is None:
        return None
    if not 0 <= check_number("min_phase_margin", degrees, "a number of degrees") < 90:
        reason = f" must be at least 0 and below 90 degrees, but it is {degrees}."
        raise ValueError(Text(Option("min_phase_margin"), reason))
    return float(2 * np.tan(np.radians(degrees) / 2)) or None
