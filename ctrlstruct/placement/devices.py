"""The hardware on one side of the loop: the model's own signals, and the devices on offer.

Sensors are read as the actuators of the dual. A device has one channel or several.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ctrlstruct.core.augment import augment
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.core.choice import Choice, Layout
from ctrlstruct.model import matrices
from ctrlstruct.model.convert import as_model
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names
from ctrlstruct.placement.hardware import Equipment, Options
from ctrlstruct.placement.weights import real_numbers
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import Summary, count
from ctrlstruct.support.side import ACTUATORS

Devices = Equipment
__all__ = ["ChosenDevices", "Devices", "Options"]


@dataclass(frozen=True, eq=False, repr=False)
class ChosenDevices(Choice):
    """Some chosen devices."""

    indices: Ints
    _devices: Devices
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
    def _offer(self) -> Candidates:
        return self._devices.offer

    @property
    def _names(self) -> Names:
        return self._devices.names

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
        if not self._offer.are_states and len(self):
            label = "acting on" if side == ACTUATORS else "measuring"
            facts.append((label, self._offer.states.listing(devices.entered(self.indices))))
        if devices.own and len(self):
            facts.append(("besides", f"the model's own {count(len(devices.own), side.signal)}"))
        return facts

    def _summary(self) -> Summary:
        headline = f"{count(len(self), 'new ' + self._devices.noun)}."
        return Summary(headline, self._facts(), self._names.notes)
