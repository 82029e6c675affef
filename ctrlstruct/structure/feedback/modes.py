"""The poles that no feedback of a given pattern can move."""

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.feedback import LoopGraph
from ctrlstruct.algorithms.linalg.systems import is_stable
from ctrlstruct.model.names import Names
from ctrlstruct.structure.feedback.poles import Poles, fixed_poles
from ctrlstruct.structure.feedback.signals import UNCHECKED, Link, LoopSignals
from ctrlstruct.support.advice import Call, InPython, Text
from ctrlstruct.support.arrays import ROUND_OFF, Complexes, Ints
from ctrlstruct.support.limits import MAX_EFFORT_STATES, MAX_STATES_TO_PRINT_DIMENSION
from ctrlstruct.support.printing import GraphPicture, Summary, Table, TabularReport, count

_LINKS_TRIED = 20  # for one that frees a pole; each takes the whole test again
_SAME_POLE = 1e-4  # relative; round-off moves a triple pole nearly so far
_DECAY = {
    True: "is the slowest, and it decays.",
    False: "is unstable, so no time-invariant controller with these links stabilises the model.",
    None: "does not decay, or too slowly to tell from round-off.",
}
NO_LINKS_HELP = Text(
    "The model is not structurally controllable, or not observable: see ", Call("diagnose"), "."
)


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
        return self._signals.states.take(self._loop.fixed)

    @property
    def values(self) -> Complexes | None:
        """The fixed poles at the model's own numbers, the least stable first.

        None if it has no numbers, an index above 1, or over 2,000 states, actuators or sensors.
        """
        return copy(self._poles.values)

    @property
    def nearly_fixed(self) -> Complexes | None:
        """Further poles that random gains did not move by more than round-off, or None."""
        return copy(self._poles.nearly)

    @property
    def links(self) -> tuple[Link, ...]:
        """The links that were tested, as (sensor, actuator)."""
        return self._signals.links(self._loop.K)

    @cached_property
    def freeing_link(self) -> Link | None:
        """A further link that is checked to free the first of `values`, or else to lower `count`.

        None if no mode is fixed, or if no such link was found.
        """
        values, K = self.values, self._loop.K
        if not (self.count if values is None else len(values)):
            return None
        actuators, sensors = self._ends
        pairs = islice(((u, y) for u in actuators for y in sensors if not K[u, y]), _LINKS_TRIED)
        links = [sp.csr_array(([True], ([u], [y])), K.shape) for u, y in pairs]
        trials = [(replace(self, _loop=replace(self._loop, K=K + link)), link) for link in links]
        if values is not None:  # of the links that free that pole, take one that frees most
            trials.sort(key=lambda trial: trial[0].count)
        return next((self._signals.links(x)[0] for y, x in trials if y._has_fewer(self)), None)

    def _has_fewer(self, other: "FixedModes") -> bool:
        """Whether fewer modes are fixed than in another report, and fewer at its first pole."""
        if (ours := self.values) is None or (theirs := other.values) is None:
            return self.count < other.count
        now, before = (np.isclose(x, theirs[0], _SAME_POLE, 0).sum() for x in (ours, theirs))
        return bool(now < before and len(ours) < len(theirs))

    @property
    def _ends(self) -> tuple[Ints, Ints]:
        """The actuators and the sensors between which a link may free the first pole."""
        loop, values = self._loop, self.values
        home = self._home[0] if len(self._home) else None
        if home is None and not (len(loop.contracting) and (values is None or values[0] == 0)):
            return np.arange(loop.K.shape[0]), np.arange(loop.K.shape[1])
        upstream, downstream = loop.cuts(home)
        return np.flatnonzero(upstream.actuators), np.flatnonzero(downstream.sensors)

    @cached_property
    def _home(self) -> Ints:
        """The states in the block of the first pole, if that block has no link."""
        states, blocks = self._loop.unlinked, self._loop.blocks
        first = states[:1] if self.values is None else self._poles.home
        return states[np.isin(blocks[states], blocks[first])]

    @cached_property
    def _poles(self) -> Poles:
        model = self._signals.model
        return Poles() if model is None else fixed_poles(model, self._loop.K)

    def _table(self) -> Table:
        names = self._signals.states
        return Table({"state": names.take(), "fixed": np.isin(range(len(names)), self._loop.fixed)})

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.graphs import plot_feedback

        label = self._signals.states.captions(tuple(map(str, self._signals.actuators.take())))
        return plot_feedback(self._loop, label, **drawing)

    def _summary(self) -> Summary:
        signals, names, loop = self._signals, self._signals.states, self._loop
        if signals.model is not None and len(names) > MAX_EFFORT_STATES:
            notes = [*signals.notes, UNCHECKED + Text(InPython(" .values checks them."))]
            return replace(self, _signals=replace(signals, model=None, notes=notes))._summary()
        notes = [*(() if self else names.notes), *signals.notes]
        is_counted = self or len(names) <= MAX_STATES_TO_PRINT_DIMENSION
        number = count(self.count, "fixed mode") if is_counted else "fixed modes"
        headline = f"With these links the pattern has {'no fixed mode' if self else number}"
        facts = [("links", signals.listing(loop.K))]
        if is_counted and self._poles.number > self.count:
            headline += f", but the model's own entries have {self._poles.number:,}"
            notes.append("Its own entries repeat or cancel, as in identical parts, and fix poles.")
        if poles := _listing(self.values):
            facts.append(("fixed poles", poles))
        if nearly := _listing(self.nearly_fixed):
            facts.append(("nearly fixed", nearly))
            notes.append("Round-off cannot tell the nearly fixed poles from fixed ones.")
        if len(loop.unlinked):
            facts.append(("on no cycle with a link", names.listing(loop.unlinked)))
        if len(loop.contracting):
            facts.append(("in too few disjoint cycles", names.listing(loop.contracting)))
        if poles or (is_counted and not self):
            notes.append(self._remedy)
        return Summary(f"{headline}.", facts, notes)

    @property
    def _remedy(self) -> str:
        """Where the least stable pole lies, whether it decays, and what frees it."""
        text, subject = "", "a mode"
        if (values := self.values) is not None:
            where = f", in {self._signals.states.listing(self._home)}," if len(self._home) else ""
            decay = _DECAY[is_stable(values, discrete=self._signals.is_sampled)]
            text, subject = f"The pole at {_listing(values[:1])}{where} {decay} ", "it"
        if self.freeing_link:
            sensor, actuator = (Names([name]).text(0) for name in self.freeing_link)
            return text + f"A link from {sensor} to {actuator} frees {subject}."
        if not all(map(len, self._ends)):
            return text + "No links free every mode. " + NO_LINKS_HELP
        return text + f"No single link was found that frees {subject}."


def _listing(poles: Complexes | None) -> str:
    """Return poles as a phrase, without the real parts that are round-off. "" if there are none."""
    if poles is None or not len(poles):
        return ""
    poles = np.where(np.abs(poles.real) > ROUND_OFF * np.abs(poles), poles, poles - poles.real)
    return Names([f"{x if x.imag else x.real:.4g}" for x in poles.tolist()]).listing()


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
