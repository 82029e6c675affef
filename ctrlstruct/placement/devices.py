"""The hardware on one side of the loop: the model's own signals, and the devices on offer.

Sensors are read as the actuators of the dual. A device has one channel or several.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.core.augment import augment
from ctrlstruct.core.candidates import Candidates, Offer, split_offer
from ctrlstruct.core.choice import Choice, Layout, separate_wiring
from ctrlstruct.core.costs import read_costs
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.convert import as_model
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names, is_frame, is_labelled, spell
from ctrlstruct.placement.objectives.channels import Channels
from ctrlstruct.placement.rules import Rule, Sites, read_rules
from ctrlstruct.placement.weights import read_channel_weights, real_numbers
from ctrlstruct.support.arrays import Floats, Ints, Mask, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Summary, count
from ctrlstruct.support.side import ACTUATORS, Side


class Options(NamedTuple):
    """The arguments of a call that concern one side, as the user gave them."""

    side: Side
    candidates: Any = None
    forbidden: Any = ()
    R: Any = None
    keep: bool = True
    cost: Any = None
    rules: Any = ()
    derivative: Any = False
    is_closed: bool = False  # whether the call asks for no new device


@dataclass(frozen=True, eq=False)
class Devices:
    """The items of the search are the model's own signals that count, and then the `allowed`.

    The own signals are one item, unless they can fail one by one.
    """

    offer: Offer  # with a column for each channel
    names: Names  # of the devices on offer
    channels: Channels  # of those devices, among the offer's columns
    allowed: Ints
    own: tuple[str, ...]
    ignored: int  # own signals that `augment` keeps, but that do not count
    own_items: int
    weights: Floats  # R, for each own signal and then each device on offer
    is_rate: Mask  # for each device on offer
    costs: Floats | None
    rules: tuple[Rule, ...]
    coordinates: int  # as in `Sites`

    @classmethod
    def of(cls, model: Model, options: Options, *, can_fail: bool, tol: float) -> "Devices":
        """Read the options for a checked model; for sensors, its dual."""
        side = options.side
        flat, names, widths = _flattened(options.candidates, side)
        certain, offer = split_offer(model, flat, side=side, tol=tol)
        forbidden = (
            offer.forbidden(options.forbidden) if names is None else names.mask(options.forbidden)
        )
        if names is None:
            names, widths = offer.names, np.ones(len(offer.names), dtype=np.intp)
        costs = None
        if options.cost is not None:
            exact, forbidden = read_costs(options.cost, names, forbidden)
            costs = np.array([float(units * exact.unit) for units in exact.units.tolist()])
        own = roles.without_disturbances(certain).inputs
        weights = read_channel_weights(options.R, "R" if side == ACTUATORS else "RN", own, names)
        if options.is_closed:  # then the candidates only serve to suggest a count that works
            weights[len(own) :] += weights[len(own) :] == 0
        if len(offer.kinematic) and is_labelled(options.cost):
            offer.warn_if_kinematic(names.mask(list(options.cost.keys())), "cost")
        if len(offer.kinematic) and is_labelled(options.R):
            offer.warn_if_kinematic(weights[len(own) :] != 1, "R")
        counted = own if options.keep else ()
        is_all = isinstance(options.derivative, bool | np.bool_)
        kinematic = model.unactuated if side == ACTUATORS else model.unmeasured
        half = len(kinematic) if np.array_equal(kinematic, np.arange(len(names) / 2)) else 0
        return cls(
            offer,
            names,
            Channels(np.append(0, widths.cumsum())),
            np.flatnonzero(~forbidden),
            counted,
            len(own) - len(counted),
            len(counted) if can_fail else min(len(counted), 1),
            weights[len(own) - len(counted) :],
            np.full(len(names), options.derivative) if is_all else names.mask(options.derivative),
            costs,
            read_rules(options.rules, "rules"),
            0 if isinstance(offer, Candidates) else half,
        )

    @property
    def noun(self) -> str:
        """The word for one device."""
        return "actuator" if self.offer.side == ACTUATORS else "sensor"

    @cached_property
    def items(self) -> Channels:
        """The channels of each item, among the plant's: the own ones and then the allowed."""
        own = np.linspace(0, len(self.own), self.own_items + 1).round().astype(np.intp)
        widths = self.channels.widths[self.allowed]
        return Channels(np.append(own, len(self.own) + widths.cumsum()))

    @property
    def R(self) -> Floats:
        """The weight of each of the plant's channels."""
        return self._by_channel(self.weights[: len(self.own)], self.weights[len(self.own) :])

    @property
    def rates(self) -> Mask:
        """Whether each of the plant's channels measures a derivative."""
        return self._by_channel(np.zeros(len(self.own)), self.is_rate) > 0

    def places(self, items: Ints | None = None) -> Sites:
        """Return what rules refer to. `items` are ours among those of a larger search, or -1."""
        positions = np.r_[np.full(self.own_items, -1), self.allowed, -1]
        return Sites(
            self.names,
            positions[:-1] if items is None else positions[items],
            self.coordinates,
            len(self.offer.kinematic) > 0,
        )

    def entered(self, indices: Ints) -> Ints:
        """Return the states that some of the devices on offer act on."""
        return self.offer.entered(self.channels.of(indices))

    def channel_names(self, channels: Ints) -> str:
        """Return the own signals and the devices that have some of the plant's channels."""
        own = channels[channels < len(self.own)]
        items = np.searchsorted(self.items.starts, channels[channels >= len(self.own)], "right") - 1
        devices = self.allowed[np.unique(items) - self.own_items]
        parts = [(Names(self.own), own), (self.names, devices)]
        return ", ".join(names.listing(which) for names, which in parts if len(which))

    def installed(self, model: Model) -> Model:
        """Return a model whose inputs are its disturbances, the own signals and all allowed."""
        channels, offer = self.channels.of(self.allowed), self.offer
        is_kept = np.isin(model.inputs, [*self.own, *model.disturbances])
        if isinstance(offer, Candidates) and offer.own:  # each model has its own columns for these
            columns = roles.positions(model.inputs, offer.own)[channels]
            B, D = (matrices.take_columns(matrix, columns) for matrix in (model.B, model.D))
        else:
            B, D = offer.columns(channels), None
        names = [f"\0{self.noun} {channel}" for channel in range(len(channels))]
        return roles.with_inputs(roles.without_inputs(model, ~is_kept), B, names, D)

    def _by_channel(self, own: Any, offered: Any) -> Floats:
        return np.append(own, self.channels.spread(offered)[self.channels.of(self.allowed)])


@dataclass(frozen=True, eq=False, repr=False)
class ChosenDevices(Choice):
    """Some chosen devices."""

    indices: Ints
    _devices: Devices
    _model: Model

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The chosen states, or those that the chosen candidates act on, in the model's order."""
        return self._offer.states.take(self._devices.entered(self.indices))

    def output_matrix(self, layout: Layout = "dedicated") -> Matrix:
        """Build the new rows of C. For a sensor of the derivative of ``c x`` that is ``c A``.

        Parameters
        ----------
        layout : {"dedicated", "diagonal"}
            As in `Selection.output_matrix`.

        Returns
        -------
        ndarray, scipy.sparse.csr_array or SymPy matrix
            `augment` also gives the feedthrough that a derivative has.

        Examples
        --------
        >>> cs.best_sensors([[-2]], derivative=True).output_matrix()
        array([[-2.]])
        """
        rows = super().output_matrix(layout)
        if not self._devices.is_rate[self.indices].any():
            return rows
        return as_model(augment(self._model, self, layout=layout)).C[-rows.shape[0] :]

    @property
    def _offer(self) -> Offer:
        return self._devices.offer

    @property
    def _names(self) -> Names:
        return self._devices.names

    def _wiring(self, layout: Layout) -> tuple[Matrix, Ints]:
        if layout == "shared":
            return super()._wiring(layout)
        return separate_wiring(self._offer, self._devices.channels.of(self.indices), layout)

    def _finished(self, model: Model) -> Model:
        """Replace each new output ``c x`` that is a rate by ``c E⁻¹(A x + B u)``."""
        from scipy.sparse.linalg import splu

        devices = self._devices
        is_rate = np.repeat(devices.is_rate, devices.channels.widths)[
            devices.channels.of(self.indices)
        ]
        if not is_rate.any():
            return model
        is_rate = np.pad(is_rate, (len(model.outputs) - len(is_rate), 0))
        numbers = {
            name: sp.csr_array(real_numbers(matrix, name, "a derivative needs"))
            for name, matrix in model.matrices.items()
        }
        rows = sp.diags_array(is_rate.astype(float)) @ numbers["C"]
        plain = numbers["C"] - rows
        if model.E is not None:
            try:
                rows = sp.csr_array(splu(sp.csc_array(numbers["E"].T)).solve(rows.T.toarray()).T)
            except RuntimeError:
                raise ModelError(
                    "E is singular, so the rate of a state is no output of this model. Augment "
                    "model.to_statespace() in its place."
                ) from None
        storage = matrices.storage_of(model.C)
        C, D = plain + rows @ numbers["A"], numbers["D"] + rows @ numbers["B"]
        C, D = (matrices.convert(matrices.read_matrix(x, "C"), storage) for x in (C, D))
        return replace(model, C=C, D=D)

    def _facts(self) -> list[tuple[str, str]]:
        """Say what is chosen, what it acts on, and what else counts."""
        devices, side = self._devices, self._offer.side
        facts = [(f"{self._names.noun}s", self._names.listing(self.indices))] if len(self) else []
        if len(rates := self.indices[devices.is_rate[self.indices]]):
            facts.append(("derivative of", self._names.listing(rates)))
        if isinstance(self._offer, Candidates) and len(self):
            label = "acting on" if side == ACTUATORS else "measuring"
            facts.append((label, self._offer.states.listing(devices.entered(self.indices))))
        if devices.own and len(self):
            facts.append(("besides", f"the model's own {count(len(devices.own), side.signal)}"))
        return facts

    def _summary(self) -> Summary:
        headline = f"{count(len(self), 'new ' + self._devices.noun)}."
        return Summary(headline, self._facts(), self._names.notes)


def _flattened(candidates: Any, side: Side) -> tuple[Any, Names | None, Ints]:
    """Return a candidate for each channel, and the devices' names and widths if they differ."""
    if not isinstance(candidates, Mapping):
        return candidates, None, np.zeros(0, dtype=np.intp)
    split = {name: _channels(name, given, side) for name, given in candidates.items()}
    widths = np.array([len(channels) for channels in split.values()], dtype=np.intp)
    if (widths == 1).all():
        return candidates, None, widths
    flat = {
        name if len(channels) == 1 else f"{spell(name)}[{number}]": channel
        for name, channels in split.items()
        for number, channel in enumerate(channels)
    }
    if len(flat) < widths.sum():
        raise ModelError("A candidate is named like a channel of another, as in 'name[0]'.")
    return flat, Names.given(candidates, noun="candidate"), widths


def _channels(name: Hashable, given: Any, side: Side) -> list[Any]:
    """Return the columns of an actuator, or the rows of a sensor."""
    if is_labelled(given):
        return [given]
    matrix = given if is_frame(given) else matrices.read_matrix(given, f"The candidate {name!r}")
    if min(matrix.shape) <= 1:
        return [given]
    if is_frame(matrix):
        return [column for _, column in (matrix if side == ACTUATORS else matrix.T).items()]
    columns = matrix if side == ACTUATORS else matrices.transpose(matrix)
    return [matrices.take_columns(columns, np.array([k])) for k in range(columns.shape[1])]
