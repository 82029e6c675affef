"""The chosen devices of one side, and how they are fitted to a model."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ctrlstruct.core.augment import augmented
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.selection import Choice, Layout
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.filters import with_filter
from ctrlstruct.model.model import Model, of_filters
from ctrlstruct.placement.hardware import Equipment
from ctrlstruct.placement.specification import Specification
from ctrlstruct.placement.weights import real_numbers
from ctrlstruct.support.arrays import Ints, Mask, Matrix
from ctrlstruct.support.errors import warn
from ctrlstruct.support.printing import Summary, count


@dataclass(frozen=True, eq=False, repr=False)
class NewDevices(Choice):
    """Some chosen devices."""

    indices: Ints
    _spec: Specification
    _equipment: Equipment
    _model: Model

    def output_matrix(self, layout: Layout = "dedicated") -> Matrix:
        """Build the new rows of C. For a sensor of the derivative of ``c x`` that is ``c A``.

        Parameters
        ----------
        layout : {"dedicated", "diagonal"}
            As in `Selection.output_matrix`.

        Returns
        -------
        ndarray, scipy.sparse.csr_array or SymPy matrix
            `augment` also gives the direct terms of a derivative, and a sensor's dynamics.

        Examples
        --------
        >>> cs.best_sensors([[-2]], derivative=True).output_matrix()
        array([[-2.]])
        """
        rows = super().output_matrix(layout)
        if not self._equipment.is_rate[self.indices].any():
            return rows
        model = augmented(self._model, self, layout, bare=True)
        return _differentiated(model, self._rates(model, layout)).C[-rows.shape[0] :]

    @property
    def _offer(self) -> Candidates:
        return self._equipment.offer

    @property
    def _purpose(self) -> Purpose:
        needs_values = self._spec.needs_full_rank
        return Purpose("values" if needs_values else "stabilizable", self._spec.failures)

    def _finished(self, model: Model, layout: Layout) -> Model:
        """Make the new signals, which are a model's last, real: first rates, and then dynamics."""
        if self._equipment.is_rate[self.indices].any():
            is_rate = self._rates(model, layout)
            for row in np.flatnonzero(is_rate & (np.diff(matrices.nonzeros(model.D).indptr) > 0)):
                warn(
                    f"The sensor {model.outputs[row]} has feedthrough D u. No state-space model "
                    "holds its derivative, so this reads only that of C x: subtract D u' first."
                )
            # A rate sees the noise on the states directly, so that noise needs inputs of its own.
            model = _differentiated(with_default_disturbances(model), is_rate)
        is_sensor, owners = self._offer.side.is_dual, self._owners(layout)
        points = self._spec.points.values()
        sides = next((x.sides for x in points if x.model.dt == model.dt), self._spec.sides)
        equipment = sides[self._offer.side.pick(0, -1)]
        signals = model.outputs if is_sensor else model.inputs
        for signal, owner in zip(signals[len(signals) - len(owners) :], owners, strict=True):
            if owner >= 0 and (dynamics := equipment.dynamics_of(owner)) is not None:
                model = with_filter(model, signal, dynamics, output=is_sensor)
        return model

    def _owners(self, layout: Layout) -> Ints:
        """Return the device of each new signal, or -1 for a zero of the diagonal layout."""
        if layout == "diagonal":
            states = np.arange(len(self._offer))
            return np.where(np.isin(states, self.indices), states, -1)
        return np.repeat(self.indices, self._offer.channels.widths[self.indices])

    def _rates(self, model: Model, layout: Layout) -> Mask:
        """Tell which outputs of a model with the new sensors are rates."""
        is_rate = np.append(self._equipment.is_rate, False)[self._owners(layout)]
        return np.pad(is_rate, (len(model.outputs) - len(is_rate), 0))

    def _facts(self) -> list[tuple[str, str]]:
        """Say what is chosen, what it acts on, and what else counts."""
        if not len(self):
            return []
        offer, own = self._offer, self._equipment.own
        facts = [(f"{offer.names.noun}s", offer.names.listing(self.indices))]
        if len(rates := self.indices[self._equipment.is_rate[self.indices]]):
            facts.append(("derivative of", offer.names.listing(rates)))
        if not offer.are_states:
            label = offer.side.pick("acting on", "measuring")
            facts.append((label, offer.states.listing(offer.entered(self.indices))))
        if own:
            facts.append(("besides", f"the model's own {count(len(own), offer.side.signal)}"))
        return facts

    def _summary(self) -> Summary:
        headline = f"{count(len(self), 'new ' + self._offer.side.device)}."
        return Summary(headline, self._facts(), self._offer.names.notes)


def with_default_disturbances(model: Model, stem: str = "w") -> Model:
    """Give a model without disturbances one for each state, which adds to its derivative."""
    if model.disturbances:
        return model
    B = sp.eye_array(len(model.names), format="csr")[:, np.flatnonzero(~of_filters(model))]
    if model.E is not None:
        B = sp.csr_array(real_numbers(model.E, "E", "a derivative needs")) @ B
    names = roles.numbered(model, stem, B.shape[1])
    return replace(roles.with_inputs(model, B, names), disturbances=names)


def _differentiated(model: Model, is_rate: Mask) -> Model:
    """Replace each output ``c x`` that is a rate by its derivative."""
    from ctrlstruct.model.descriptor import derivatives

    numbers = {
        name: sp.csr_array(real_numbers(matrix, name, "a derivative needs"))
        for name, matrix in model.matrices.items()
    }
    pick = sp.diags_array(is_rate.astype(float))
    rows = pick @ numbers["C"]
    if model.E is None:
        C, D = rows @ numbers["A"], rows @ numbers["B"]
    else:
        C, D = derivatives(numbers | {"C": rows}, model.names, "a derivative needs")
    storage = matrices.storage_of(model.C)
    C, D = numbers["C"] - rows + C, numbers["D"] - pick @ numbers["D"] + D
    C, D = (matrices.convert(matrices.read_matrix(x, "C"), storage) for x in (C, D))
    return replace(model, C=C, D=D)
