"""The poles that no feedback of a given pattern can move."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.feedback import LoopGraph
from ctrlstruct.algorithms.linalg.systems import is_stable
from ctrlstruct.algorithms.modular.pencil import ZeroDeterminantError
from ctrlstruct.algorithms.pencil import as_matrix
from ctrlstruct.model.names import Names
from ctrlstruct.structure.feedback.poles import Poles, exact_count, fixed_poles
from ctrlstruct.structure.feedback.signals import Link, LoopSignals
from ctrlstruct.support.advice import Call, InPython, Text
from ctrlstruct.support.arrays import Complexes, Ints, Mask
from ctrlstruct.support.errors import ModelError, singular_pencil
from ctrlstruct.support.limits import MAX_EFFORT_STATES, MAX_STATES_TO_PRINT_DIMENSION
from ctrlstruct.support.printing import GraphPicture, Summary, Table, TabularReport, count

_LINKS_TRIED = 20  # for one that frees a pole; each takes the whole test again
_SAME_POLE = 1e-4  # relative; round-off moves a triple pole nearly so far


@dataclass(frozen=True, eq=False, repr=False)
class FixedModes(TabularReport, GraphPicture):
    """The poles that feedback of one pattern cannot move. True if the pattern has none.

    The truth value, `count` and `states` hold for almost all values of the nonzero entries. The
    model's own numbers, which `values` is about, may fix more poles.

    Examples
    --------
    >>> twins = cs.as_model([[1, 0], [0, 1]], [1, 1], C=[1, 1])
    >>> report = cs.fixed_modes(twins, "diagonal")
    >>> report.count, report.values.real.round(6).tolist()
    (0, [1.0])
    """

    _signals: LoopSignals
    _loop: LoopGraph

    def __bool__(self) -> bool:
        return bool(self._loop)

    @property
    def count(self) -> int:
        """The generic number of fixed modes, with their multiplicities, found on first use."""
        return self._loop.count

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states on no cycle through a link, and those that disjoint cycles may miss."""
        return self._signals.states.take(self._fixed)

    @property
    def values(self) -> Complexes | None:
        """The fixed poles at the model's own numbers, the least stable first.

        None if it has no numbers, an index above 1, or over 2,000 states, actuators or sensors.
        """
        return None if self._poles is None else self._poles.values.copy()

    @property
    def nearly_fixed(self) -> Complexes | None:
        """Further poles that random gains move by no more than round-off. None as `values` is."""
        return None if self._poles is None else self._poles.nearly.copy()

    @property
    def links(self) -> tuple[Link, ...]:
        """The links that were tested, as (sensor, actuator)."""
        return self._signals.links(self._loop.K)

    @cached_property
    def freeing_link(self) -> Link | None:
        """A further link that frees the first of `values`, or without those lowers `count`.

        It is checked by the same test. None if no mode is fixed, or if no such link was found.
        """
        return self._freeing(self._poles)

    def _freeing(self, poles: Poles | None) -> Link | None:
        def left(report: FixedModes) -> int:
            if poles is None or report.values is None:
                return report.count
            return int(np.isclose(report.values, poles.values[0], _SAME_POLE, 0).sum())

        if not (self.count if poles is None else len(poles.values)):
            return None
        K, (actuators, sensors) = self._loop.K, map(np.flatnonzero, self._ends(poles))
        pairs = ((u, y) for u in actuators for y in sensors if not K[u, y])
        links = [
            sp.csr_array(([True], ([u], [y])), K.shape) for u, y in islice(pairs, _LINKS_TRIED)
        ]
        trials = [(FixedModes(self._signals, replace(self._loop, K=K + x)), x) for x in links]
        if poles is not None:
            trials.sort(key=lambda trial: trial[0].count)
        return next((self._signals.links(x)[0] for y, x in trials if left(y) < left(self)), None)

    def _ends(self, poles: Poles | None) -> tuple[Mask, Mask]:
        """Return the actuators and the sensors between which a link may free the first pole."""
        loop, equation = self._loop, self._home(poles)
        if equation is None and not (
            len(loop.contracting) and (poles is None or not poles.values[0])
        ):
            return np.ones(loop.K.shape[0], dtype=bool), np.ones(loop.K.shape[1], dtype=bool)
        upstream, downstream = loop.cuts(equation)
        return upstream.actuators, downstream.sensors

    def _home(self, poles: Poles | None) -> int | None:
        """Return an equation in the block of the first pole, if that block has no link."""
        equations = self._loop.unlinked
        if poles is not None:
            equations = equations[self._signals.graph.state_of[equations] == poles.homes[0]]
        return int(equations[0]) if len(equations) else None

    @cached_property
    def _fixed(self) -> Ints:
        equations = np.r_[self._loop.unlinked, self._loop.contracting]
        return np.sort(self._signals.graph.state_of[equations])

    @cached_property
    def _exact(self) -> tuple[int, int] | None:
        if (model := self._signals.model) is None:
            return None
        try:
            return exact_count(model, self._loop.K)
        except ZeroDeterminantError:
            raise singular_pencil(model.names.listing()) from None

    @cached_property
    def _poles(self) -> Poles | None:
        if self._signals.model is not None and self._exact is not None:
            with suppress(ModelError):
                return fixed_poles(self._signals.model, self._loop.K.toarray(), *self._exact)
        return None

    def _table(self) -> Table:
        names = self._signals.states
        return Table({"state": names.take(), "fixed": np.isin(np.arange(len(names)), self._fixed)})

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.graphs import plot_feedback

        signals, graph = self._signals, self._signals.graph
        n, p, by_state = len(signals.states), len(signals.sensors), np.argsort(graph.state_of)
        system = as_matrix(graph.graph)
        A, B, C = system[:n, by_state], system[:n, n + p :], system[n:, by_state]
        A = A if graph.E is None else A + graph.E[:, by_state]
        label = signals.states.captions(tuple(map(str, signals.actuators.take())))
        fixed = "No fixed mode" if self else f"Fixed modes in {count(len(self._fixed), 'state')}"
        answer = f"{fixed} in the pattern with {count(self._loop.K.nnz, 'link')}"
        return plot_feedback(A, B, label, B @ self._loop.K @ C, self._fixed, answer, **drawing)

    def _summary(self) -> Summary:
        names, loop = self._signals.states, self._loop
        is_small = len(names) <= MAX_EFFORT_STATES
        poles, exact = (self._poles, self._exact) if is_small else (None, None)
        is_counted = self or len(names) <= MAX_STATES_TO_PRINT_DIMENSION
        number = count(self.count, "fixed mode") if is_counted else "fixed modes"
        headline = f"With {count(loop.K.nnz, 'link')}, the pattern has "
        headline += "no fixed mode" if self else number
        facts, notes = [], [*self._signals.notes]
        if exact is not None and exact[0] > self.count:
            headline += f", but the model's own entries have {exact[0]:,}"
            notes.append("Its own entries repeat or cancel, as in identical parts, and fix poles.")
        elif not is_small:
            hint = "" if self._signals.model is None else " .values does that."
            notes.append(Text("The model's own numbers were not checked.", InPython(hint)))
        if len(loop.unlinked):
            states = names.listing(np.sort(loop.plant.state_of[loop.unlinked]))
            facts.append(("states", states + " (on no cycle through a link)"))
        if len(loop.contracting):
            states = names.listing(np.sort(loop.plant.state_of[loop.contracting]))
            facts.append(("poles at 0", states + " (disjoint cycles cannot cover them all)"))
        if poles is not None and len(poles.values):
            facts.insert(0, ("poles", _listing(poles.values)))
            notes += [self._stability(poles), self._remedy(poles)]
        elif poles is None and not self and is_counted:
            notes.append(self._remedy(None))
        if poles is not None and len(poles.nearly):
            facts.append(("nearly fixed", _listing(poles.nearly) + " (moved only by round-off)"))
        return Summary(f"{headline}.", facts, [*names.notes, *notes] if len(self._fixed) else notes)

    def _stability(self, poles: Poles) -> str:
        """Say where the least stable pole lies, and what that means for a controller."""
        loop, model = self._loop, self._signals.model
        subject = f"The pole at {_listing(poles.values[:1])}"
        if (equation := self._home(poles)) is not None:
            block = loop.unlinked[loop.blocks[loop.unlinked] == loop.blocks[equation]]
            subject += f", in {self._signals.states.listing(np.sort(loop.plant.state_of[block]))},"
        return (
            subject
            + {
                True: " is the slowest, and it decays.",
                False: " is unstable: no time-invariant controller with these links stabilises.",
                None: " does not decay, or too slowly to tell from round-off.",
            }[is_stable(poles.values, discrete=bool(model and model.dt))]
        )

    def _remedy(self, poles: Poles | None) -> str:
        subject = "a mode" if poles is None else "it"
        if link := self._freeing(poles):
            sensor, actuator = (Names([name]).text(0) for name in link)
            return f"A link from {sensor} to {actuator} frees {subject}."
        if not all(map(np.any, self._ends(poles))):
            return Text(
                "No links free it: the model is not structurally controllable, or not observable. ",
                "See ",
                Call("diagnose"),
                ".",
            )
        return f"No single link was found that frees {subject}."


def _listing(poles: Complexes) -> str:
    """Return poles as a phrase. Parts that four digits do not show are left out."""
    texts = []
    for pole in poles.tolist():
        real, imaginary = (
            x if abs(x) > _SAME_POLE**3 * abs(pole) else 0 for x in (pole.real, pole.imag)
        )
        texts.append(f"{real:.4g}{imaginary:+.4g}j" if imaginary else f"{real:.4g}")
    return Names(texts).listing()


def fixed_modes(model: Any, feedback: Any, *, tol: float = 0) -> FixedModes:
    """Find the poles that no feedback of a given pattern can move.

    Parameters
    ----------
    model, tol
        As in `as_model`. Disturbances are no actuators, and performance outputs no sensors.
    feedback : matrix, list of tuples, or "diagonal"
        The links: a matrix that is nonzero where an actuator (row) hears a sensor (column), or
        tuples (sensor, actuator) of names or positions. "diagonal" links sensor i to actuator i.

    Returns
    -------
    FixedModes

    Raises
    ------
    ModelError
        If the model has no actuators or no sensors, or `feedback` does not fit them.

    See Also
    --------
    minimum_feedback : The fewest links that leave no fixed mode.

    Notes
    -----
    A pattern has no fixed mode if each state shares a strong component with a link, and disjoint
    cycles cover the states (Pichai, Sezer and Šiljak, Automatica 20, 1984). A pole that no static
    gain moves is moved by no dynamic controller with the same links either.

    Examples
    --------
    >>> A, ends = [[-1, 0, 0], [1, 1, 0], [0, 1, -2]], np.eye(3)[[0, 2]]
    >>> report = cs.fixed_modes(cs.as_model(A, ends.T, C=ends), "diagonal")
    >>> report.count, report.states, report.freeing_link
    (1, (1,), ('y[1]', 'u[0]'))
    """
    signals = LoopSignals.of(model, tol)
    loop = LoopGraph(signals.graph, signals.pattern(feedback, "feedback"))
    bool(loop)  # the verdict is found now, and the rest on first use
    return FixedModes(signals, loop)
