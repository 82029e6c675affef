"""What every answer to "which actuators?" has: their names, their places and their matrix."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ctrlstruct.core.candidates import Candidates, ones_at
from ctrlstruct.core.verification.purpose import Purpose
from ctrlstruct.model.matrices import convert, storage_of, transpose
from ctrlstruct.model.model import Model
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.printing import Table, TabularReport

Layout: TypeAlias = Literal["dedicated", "diagonal", "shared"]


class Choice(TabularReport):
    """Base of the frozen dataclasses that `augment` takes. They give `indices` and `_offer`."""

    indices: Ints  # positions in the offer, with one entry for each copy

    @property
    def _offer(self) -> Candidates:
        raise NotImplementedError

    @property
    def _purpose(self) -> Purpose:
        """What ``verify(model, choice)`` must check."""
        return Purpose()

    def _finished(self, model: Model, layout: Layout) -> Model:
        """Return the model that `augment` has made for this choice, with any last changes."""
        return model

    def __post_init__(self) -> None:
        self.indices.flags.writeable = False

    def __len__(self) -> int:
        return len(self.indices)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.chosen)

    @cached_property
    def chosen(self) -> tuple[Hashable, ...]:
        """The names of the chosen candidates, or else states, each as often as it is taken."""
        return self._offer.names.take(self.indices)

    @cached_property
    def states(self) -> tuple[Hashable, ...]:
        """The chosen states, or those that the chosen candidates act on, in the model's order."""
        return self._offer.states.take(self._offer.entered(self.indices))

    def input_matrix(self, layout: Layout = "dedicated") -> Matrix:
        """Build B(I), the columns of the new inputs.

        Parameters
        ----------
        layout : {"dedicated", "diagonal", "shared"}
            One column for each chosen state; an n × n diagonal matrix; or one column for
            each signal. Candidates and spares have only the first.

        Returns
        -------
        ndarray, scipy.sparse.csr_array or SymPy matrix
            Zeros and ones, or the candidates' columns, stored as the model's A is.

        Examples
        --------
        >>> cs.minimum_inputs(np.diag([-1, -2])).input_matrix("shared")
        array([[1.],
               [1.]])
        """
        if self._offer.side.is_dual:
            raise TypeError("This is a selection of sensors: use output_matrix().")
        return self._stored(self._wiring(layout)[0])

    def output_matrix(self, layout: Layout = "dedicated") -> Matrix:
        """Build the rows of C for a selection of sensors.

        Parameters
        ----------
        layout : {"dedicated", "diagonal", "shared"}
            As in `input_matrix`, with rows for columns.

        Returns
        -------
        ndarray, scipy.sparse.csr_array or SymPy matrix

        Examples
        --------
        >>> cs.minimum_sensors([[0, 1], [0, -1]]).output_matrix()
        array([[1., 0.]])
        """
        if not self._offer.side.is_dual:
            raise TypeError("This is a selection of actuators: use input_matrix().")
        return self._stored(transpose(self._wiring(layout)[0]))

    def _table(self) -> Table:
        """Return a row for each state or candidate on offer."""
        names = self._offer.names
        copies = np.bincount(self.indices, minlength=len(names))
        columns = {names.noun: names.take(), "chosen": copies > 0}
        return Table(columns | ({"copies": copies} if copies.max(initial=0) > 1 else {}))

    def _wiring(self, layout: Layout) -> tuple[Matrix, Ints]:
        """Return the new columns of B, and the devices that they are named after."""
        if layout == "shared":
            raise ValueError("These cannot share a signal: use layout='dedicated'.")
        offer, indices = self._offer, self.indices
        if layout not in get_args(Layout):
            raise ValueError(f"layout must be 'dedicated', 'diagonal' or 'shared', not {layout!r}.")
        if layout != "diagonal":
            return offer.columns(indices), indices
        if not offer.are_states or len(np.unique(indices)) < len(indices):
            raise ValueError(
                "A diagonal matrix cannot hold candidates, or a state twice: "
                "use layout='dedicated'."
            )
        n = len(offer.states)
        return ones_at(indices, indices, (n, n)), np.arange(n)

    def _stored(self, wiring: Matrix) -> Matrix:
        storage = self._offer.storage
        if "symbolic" not in (storage, storage_of(wiring)) and wiring.dtype.kind == "i":
            wiring = wiring.astype(float)
        return convert(wiring, storage)


class Addition(NamedTuple):
    """The signals that a choice adds to a model. For sensors, to its dual."""

    offer: Candidates
    columns: Matrix
    owners: Ints  # the devices that the columns are named after
    finish: Callable[[Model], Model]  # makes any last changes to the augmented model


def addition_of(choice: Choice, layout: Layout = "dedicated") -> Addition:
    """Return what `augment` needs to know of a choice."""
    finish = partial(choice._finished, layout=layout)
    return Addition(choice._offer, *choice._wiring(layout), finish)


def purpose_of(choice: Choice) -> Purpose:
    """Return what `verify` needs to know of a choice."""
    offer = choice._offer
    widths = () if offer.widths is None else tuple(offer.widths[choice.indices].tolist())
    return choice._purpose._replace(widths=widths)
