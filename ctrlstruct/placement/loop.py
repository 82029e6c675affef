"""Choose actuators and sensors together, for the best output feedback."""

from concurrent.futures import Executor
from typing import Any

from ctrlstruct.placement.designer import Designer, solve
from ctrlstruct.placement.devices import Options
from ctrlstruct.placement.results.loop import Loop
from ctrlstruct.placement.specification import Goal
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import check_count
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
    time_limit: float | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
) -> Loop:
    """Find where new actuators and sensors together give the best LQG controller.

    The model's own actuators and sensors count too. Its disturbances and performance outputs are
    set with `as_model`; without them, every state is disturbed and every state matters.

    Parameters
    ----------
    model, Q, R, time_limit, workers, tol
        As in `best_inputs`.
    actuators, sensors : int
        The numbers of new ones. Either may be 0.
    candidates, forbidden, rules
        For the actuators, as in `best_inputs`.
    sensor_candidates, forbidden_sensors, sensor_rules
        For the sensors, as `candidates`, `forbidden` and `rules` are in `best_sensors`.
    collocated : bool, default False
        Whether to take actuators and sensors in pairs, by their position in the two lists of
        candidates. Without candidates, a pair is a state.
    QN, RN, derivative
        As in `best_sensors`.

    Returns
    -------
    Loop

    Raises
    ------
    InfeasibleError
        If there are too few actuators or sensors, in which case it names numbers that work; if
        the rules conflict; or if a mode that does not decay cannot be controlled or observed.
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
    ``y = Cy x + Dyw w + Dyu u + v``, where w and v are white noise with the covariances QN and RN.
    The cost is the mean of ``zᵀQ z + uᵀR u``: the squared H2 norm of the weighted closed loop. In
    discrete time the controller uses the measurements up to the previous sample.

    Examples
    --------
    >>> masses = cs.from_second_order(np.eye(2), [[2, -1], [-1, 1]], coordinates=["a", "b"])
    >>> plant = cs.as_model(masses, disturbances=[1, 0], performance=[0, 1])
    >>> cs.best_loop(plant, actuators=1, sensors=1)
    The best loop with 1 actuator and 1 sensor.
      actuators:          b_dot
      sensors:            b_dot
      LQG cost:           2.11633 (proved best)
      H2 norm:            1.45476
      owed to estimation: 61% of the cost (what perfect sensors would save)
      perfect actuators:  would save 39%
      disk margin:        1.1 at the actuators
      gain margin:        0.29 to 3.45 times, guaranteed
      phase margin:       ±57.7°, guaranteed
    """
    counts = check_count("actuators", actuators, 0), check_count("sensors", sensors, 0)
    if collocated and actuators != sensors:
        raise ValueError(
            Text(
                Option("collocated", True),
                f" takes pairs, so the numbers must be equal, not {actuators} and {sensors}.",
            )
        )
    sides = [
        Options(ACTUATORS, candidates, forbidden, R, rules=rules),
        Options(
            SENSORS,
            sensor_candidates,
            forbidden_sensors,
            RN,
            rules=sensor_rules,
            derivative=derivative,
        ),
    ]

    def loop(designer: Designer) -> Loop:
        return Loop(designer.best(counts))

    goal = Goal(Q=Q, W=QN, collocated=bool(collocated))
    return solve(loop, model, {}, sides, goal, list(counts), time_limit, workers, tol)
