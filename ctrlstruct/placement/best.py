"""The calls that place actuators and sensors for performance."""

from concurrent.futures import Executor
from typing import Any

from ctrlstruct.placement.designer import Designer, check_budget, solve
from ctrlstruct.placement.hardware import Options
from ctrlstruct.placement.objectives.base import read_objective
from ctrlstruct.placement.results.design import Design
from ctrlstruct.placement.specification import Goal
from ctrlstruct.placement.weights import covariance
from ctrlstruct.support.errors import check_count, check_failures
from ctrlstruct.support.side import ACTUATORS, SENSORS


def best_inputs(
    model: Any,
    B: Any = None,
    *,
    count: int | None = None,
    candidates: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    budget: float | None = None,
    rules: Any = (),
    dynamics: Any = None,
    objective: str = "lqr",
    Q: Any = None,
    R: Any = None,
    QN: Any = None,
    horizon: float | None = None,
    controllable: bool = False,
    failures: int = 0,
    keep_inputs: bool = True,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
    disturbance: Any = None,
) -> Design:
    """Find where a number of new actuators give the best controller.

    The design stabilises the model. It is proved best where that is affordable, and otherwise
    comes with a lower bound. Values depend on the units of the states, which `Q` and `QN` can
    make comparable. A sparse model of more than 2,000 states is reduced first.

    Parameters
    ----------
    model : model, or mapping from names to models
        As in `as_model`; every entry needs a value. A mapping holds operating points with the
        same states and signals. Each gets a gain of its own, and the value is the worst of them.
    B, tol
        As in `as_model`.
    count : int, optional
        The number of new actuators; with `budget`, the most. 0 judges the model's own actuators.
        By default it is the size of `minimum_inputs`, at least 1, and is raised until there is a
        design.
    candidates
        As in `minimum_inputs`. A mapping may also give a name an n × c matrix: a device with c
        channels, which counts once.
    forbidden, keep_inputs, cost
        As in `minimum_inputs`.
    budget : float, optional
        The highest total price of the new actuators.
    rules : rule or sequence of rules, optional
        From `at_most`, `at_least` and `min_spacing`.
    dynamics : control.LTI or mapping, optional
        A stable SISO system between the command and each channel of a new actuator, such as a lag
        or a Padé delay: one for all, or some by name. `R` weighs the command. Its states follow
        the model's in the gain and in `augment`.
    objective : {"lqr", "energy"}
        The cost of the best state feedback, or `Energy.average`.
    Q : number, vector, matrix or mapping, optional
        The weight of the performance outputs or, if the model has none, of the states: one for
        all, a diagonal, a semidefinite matrix, or some by name. What is not given is 1.
    R : number, vector, matrix or mapping, optional
        The weight of the inputs: one for all, or some by the names of the model's own inputs and
        of the places. A vector or a matrix is, by its size, for the model's own actuators in the
        model's order, as in ``control.lqr``; for the places; or for both in turn. Each set has
        its sub-block. What is not given is 1. It may be 0 for an input that has a weight through
        its feedthrough to the performance outputs.
    QN : number, vector, matrix or mapping, optional
        The covariance of the disturbances, as in ``control.lqe``, in the forms of `Q`. If the
        model has none, each state has one. In continuous time it is an intensity: RMS² times twice
        the correlation time.
    horizon : float, optional
        For the energy, as in `control_energy`.
    controllable : bool, default False
        Whether to admit only sets of full exact rank. The best such set may be far worse.
    failures : int, default 0
        The number of inputs, old or new, that may be lost. The value is then that of the worst
        loss, with the gain designed anew, and one place may be taken more than once.
    time_limit : float, optional
        Seconds to search for, in place of a fixed amount of work. A first set is always solved
        for. If it is no design, the search for one goes on for about a second more.
    workers : int or concurrent.futures.Executor, default 1
        A number of threads, or an executor to run the solves. The answer does not depend on it.

    Returns
    -------
    Design

    Raises
    ------
    InfeasibleError
        If `count` or `budget` is too small, in which case it names one that works; if the rules
        conflict; or if no allowed actuator can move a mode that does not decay.
    ModelError
        If a weight is not valid.

    See Also
    --------
    best_sensors : The same question for a Kalman filter.
    best_loop : Actuators and sensors together, for output feedback.
    tradeoff : The best design of each size.
    minimum_inputs : The fewest actuators that can work in theory.
    augment : Add the inputs to the model.

    Notes
    -----
    The cost is the mean of ``zᵀQ z + uᵀR u`` under white disturbances, with the best state
    feedback. That is ``trace(P W)``, where P solves the Riccati equation of the model's timebase,
    and W is the covariance with which the disturbances drive the states. A mode on the stability
    boundary that the cost does not see, such as a grid's common angle, is left as it is.

    Examples
    --------
    >>> A = [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, 0, 0], [0.5, -0.5, 0, 0]]
    >>> masses = cs.as_model(A, states=["x1", "x2", "v1", "v2"])
    >>> cs.best_inputs(masses, count=1, forbidden=["x1", "x2"])
    The best place for 1 actuator.
      states:          v2
      LQR cost:        16.8532 (proved best)
      with no control: infinite: the plant is not stable
      largest RMS, 4 of 5  with control
      v1                          2.262
      x1                          1.698
      x2                          1.471
      u_v2                        2.138
      largest gain:    2.022
      slowest pole:    -0.2295 ± 1.517j
      controllable:    yes
    """
    options = Options(
        ACTUATORS, candidates, forbidden, R, keep_inputs, cost, rules, False, dynamics
    )
    QN, QN_name = covariance(QN, disturbance)
    criterion = read_objective(objective, Q=Q, QN=QN, horizon=horizon)
    goal = Goal(criterion, Q, QN, bool(controllable), check_failures(failures), QN_name=QN_name)
    return _best(model, {"B": B}, options, goal, count, budget, time_limit, workers, tol)


def best_sensors(
    model: Any,
    C: Any = None,
    *,
    count: int | None = None,
    candidates: Any = None,
    forbidden: Any = (),
    cost: Any = None,
    budget: float | None = None,
    rules: Any = (),
    dynamics: Any = None,
    objective: str = "lqr",
    Q: Any = None,
    QN: Any = None,
    RN: Any = None,
    derivative: Any = False,
    horizon: float | None = None,
    observable: bool = False,
    failures: int = 0,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
) -> Design:
    """Find where a number of new sensors give the best Kalman filter.

    Parameters
    ----------
    model, count, budget, rules, QN, failures, time_limit, workers
        As in `best_inputs`.
    C, tol
        As in `as_model`.
    candidates
        As in `minimum_sensors`. A mapping may also give a name a c × n matrix: a device with c
        channels, which counts once.
    forbidden, keep_outputs, cost
        As in `minimum_sensors`.
    dynamics : control.LTI or mapping, optional
        As in `best_inputs`, between what a new sensor measures and its noise.
    objective : {"lqr", "energy"}
        The weighted error of the filter's estimate, or the `Energy.average` of the dual.
    Q : number, vector, matrix or mapping, optional
        The weight of the error in each performance output or, if the model has none, each state.
    derivative : bool or names, default False
        The candidate sensors that measure a rate of change, as an accelerometer measures that of
        a velocity. True stands for all.
    RN : number, vector, matrix or mapping, optional
        The covariance of the sensors' noise, in the forms of R in `best_inputs`. In continuous
        time it is an intensity, as `QN` is.
    horizon : float, optional
        For the energy, as in `control_energy`.
    observable : bool, default False
        Whether to admit only sets of full exact rank.

    Returns
    -------
    Design
        Its `Design.output_matrix` holds the new rows of C, and its gain is that of ``control.lqe``.

    Raises
    ------
    InfeasibleError, ModelError
        As in `best_inputs`.

    See Also
    --------
    best_inputs : The same question for a regulator.
    minimum_sensors : The fewest sensors that can work in theory.

    Notes
    -----
    The value is ``trace(Q Cz Y Czᵀ)``, where Y is the covariance of the filter's error. In discrete
    time Y is taken before each measurement. Feedthrough from the disturbances to a sensor is noise
    that is correlated with them. Without disturbances, the noise adds to the derivatives of the
    states, for which a descriptor model is solved first.

    Examples
    --------
    >>> cart = cs.as_model([[0, 1], [0, -1]], states=["x", "v"])
    >>> cs.best_sensors(cart, RN=0.01).chosen
    ('x',)
    """
    options = Options(
        SENSORS, candidates, forbidden, RN, keep_outputs, cost, rules, derivative, dynamics
    )
    criterion = read_objective(objective, Q=Q, QN=QN, horizon=horizon)
    goal = Goal(criterion, Q, QN, bool(observable), check_failures(failures))
    return _best(model, {"C": C}, options, goal, count, budget, time_limit, workers, tol)


def _best(
    model: Any,
    signals: dict[str, Any],
    options: Options,
    goal: Goal,
    count: Any,
    budget: Any,
    *settings: Any,
) -> Design:
    size = None if count is None else check_count("count", count, 0)
    price = check_budget(budget)

    def design(designer: Designer) -> Design:
        return Design(designer.best((size,), price))

    limits = [size if price is None or not size else None]
    return solve(design, model, signals, [options], goal, limits, *settings)
