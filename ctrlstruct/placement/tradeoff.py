"""What each further actuator or sensor buys: the best design of each count, or of each price."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ctrlstruct.placement.designer import CHEAPER, BestSet, Designer, check_budget, solve
from ctrlstruct.placement.hardware import Options
from ctrlstruct.placement.objectives.base import read_objective
from ctrlstruct.placement.results.design import Design
from ctrlstruct.placement.results.tradeoff import Tradeoff
from ctrlstruct.placement.specification import Goal
from ctrlstruct.placement.weights import covariance
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import check_count, check_failures
from ctrlstruct.support.side import Side

_LATE_STEP = 0.8  # past the time limit each price is this much of the last, to span the curve


def tradeoff(
    model: Any,
    B: Any = None,
    *,
    count: int | None = None,
    sensors: bool = False,
    C: Any = None,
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
    RN: Any = None,
    derivative: Any = False,
    horizon: float | None = None,
    controllable: bool = False,
    observable: bool = False,
    failures: int = 0,
    keep_inputs: bool = True,
    keep_outputs: bool = True,
    time_limit: float | None = None,
    workers: int | Executor = 1,
    tol: float = 0,
    disturbance: Any = None,
) -> Tradeoff:
    """Find what each further actuator, or sensor, buys.

    Parameters
    ----------
    B, C, tol
        As in `as_model`. With `sensors`, a second positional matrix is C.
    count : int
        The largest number of new actuators or sensors; if fewer are on offer, all of them. With
        `budget` it may be left out.
    budget : float, optional
        The highest price. The designs are then those that no cheaper one beats.
    sensors : bool, default False
        Whether to place sensors.
    model, candidates, forbidden, cost, rules, dynamics, objective, horizon, failures, workers
        As in `best_inputs`.
    Q, QN
        As in `best_inputs` or, for sensors, `best_sensors`.
    R, controllable, keep_inputs
        For actuators, as in `best_inputs`.
    RN, derivative, observable, keep_outputs
        For sensors, as in `best_sensors`.
    time_limit : float, optional
        Seconds for all the designs together. If it leaves some out, the answer says so.

    Returns
    -------
    Tradeoff
        It leaves out the counts that are too small for a design.

    Raises
    ------
    InfeasibleError, ModelError
        As in `best_inputs`.

    See Also
    --------
    best_inputs : One design of actuators.
    best_sensors : One design of sensors.

    Notes
    -----
    Each count has a search of its own, so a design need not contain the one before it.

    Examples
    --------
    >>> cs.tradeoff(np.diag([1, 2, -3]), count=3)
    The least LQR cost for each number of new actuators.
      1: no design found
      2: 6.81695 (proved best) at 0, 1
      3: 6.81256 (proved best) at 0, 1, 2
      RMS                    2       3
      0                 0.5946  0.5946
      1                 0.4729  0.4729
      2                 0.4082  0.3976
      busiest actuator   2.003   2.003
    States are counted from 0.
    """
    # Each option is paired with its mirror image, and with their default.
    pairs = {
        ("R", "RN"): (R, RN, None),
        ("", "derivative"): (False, derivative, False),
        ("", "C"): (None, C, None),
        ("controllable", "observable"): (bool(controllable), bool(observable), False),
        ("keep_inputs", "keep_outputs"): (bool(keep_inputs), bool(keep_outputs), True),
    }
    side = Side.of(bool(sensors))
    ours = side.pick(0, 1)
    for names, values in pairs.items():
        if values[1 - ours] is not values[2]:
            mirror = Text(" Use ", Option(names[ours]), ".") if names[ours] else ""
            said = Text(" has no meaning with ", Option("sensors", bool(sensors)), ".")
            raise ValueError(Text(Option(names[1 - ours]), said, mirror))
    if B is not None and C is not None:
        raise ValueError("For sensors, give C once, and no B.")
    R, derivative, _, full_rank, keep = (values[ours] for values in pairs.values())
    if count is None and budget is None:
        raise TypeError(Text("tradeoff needs ", Option("count"), " or ", Option("budget"), "."))
    most = None if count is None else check_count("count", count)
    price = check_budget(budget)
    options = Options(side, candidates, forbidden, R, bool(keep), cost, rules, derivative, dynamics)
    QN, QN_name = covariance(QN, disturbance)
    criterion = read_objective(objective, Q=Q, horizon=horizon, QN=QN)
    goal = Goal(criterion, Q, QN, bool(full_rank), check_failures(failures), QN_name=QN_name)
    signals = side.pick({"B": B}, {"C": C if B is None else B})

    def curve(designer: Designer) -> Tradeoff:
        as_it_is = designer.as_it_is()
        if price is None:
            found, is_cut_short = _by_count(designer, designer.size)
        else:
            found, is_cut_short = _by_price(designer, most, price)
        designs = tuple(map(Design, found))
        return Tradeoff(designs, designer.spec, as_it_is, price is not None, is_cut_short)

    limits = [most if price is None else None]
    return solve(
        curve, model, signals, [options], goal, limits, time_limit, workers, tol, up_to=True
    )


def _by_count(designer: Designer, most: int) -> tuple[list[BestSet], bool]:
    """Return the best design of each count up to `most`, and whether the time ran out first."""
    answers: list[BestSet] = []
    designer.budget.searches = most
    for size in range(1, most + 1):
        if size > 1 and designer.budget.is_overdue:
            break
        starts = [answer.members for answer in answers[-1:]]
        answer, found = designer.answer((size,), None, starts, 1 / (most + 1 - size))
        if answer is not None:
            answers.append(answer)
    if not answers:
        raise designer.why_not((most,), None, found)
    return answers, answers[-1].sets.size < most and designer.budget.is_overdue


def _by_price(designer: Designer, most: int | None, price: float) -> tuple[list[BestSet], bool]:
    """Return the designs that no cheaper one beats, cheapest first, and whether time ran out."""
    answers = [designer.best((most,), price, share=1 / 3)]
    is_late = False
    designer.budget.searches = 2 * len(answers[0].members) + 1
    while cost := answers[-1].cost:
        is_late = designer.budget.is_late
        if designer.budget.is_overdue:
            break
        cheaper = cost * (_LATE_STEP if is_late else CHEAPER)
        answer = designer.answer((most,), cheaper, [], 1 / (1 + len(answers[-1].members)))[0]
        if answer is None or answer.members == answer.sets.fixed:
            break
        while answers and answers[-1].value >= answer.value * CHEAPER:
            answers.pop()
        answers.append(answer)
    return [replace(answer, budget=None) for answer in reversed(answers)], is_late
