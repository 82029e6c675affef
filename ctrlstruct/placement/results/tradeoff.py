"""What each further actuator or sensor buys."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlstruct.placement.results.base import advice_on_weights, does_nothing, gap_text, notes_on
from ctrlstruct.placement.results.design import Design, rests_on_noise
from ctrlstruct.placement.results.rms import rms_table
from ctrlstruct.placement.specification import Specification
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.printing import Chart, Summary, Table, TabularReport

_MOST_ROWS = 24  # of a printed answer, which then fits on a screen
_MOST_COLUMNS = 6  # designs in the table of RMS values, which then fits a line


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(TabularReport, Chart):
    """The best design of each count, or of each price. `tradeoff` makes one.

    Attributes
    ----------
    designs : tuple of Design
        One for each count that has a design, in rising order. With a budget, those that no
        cheaper design beats, from the cheapest up.

    Examples
    --------
    >>> curve = cs.tradeoff(np.eye(3), count=3)
    >>> curve.counts, len(curve.designs[0])
    ((3,), 3)
    """

    designs: tuple[Design, ...]
    _spec: Specification
    _without: float  # the value with only the model's own inputs, or inf
    _by_price: bool
    _is_cut_short: bool = False  # by the time limit

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of new actuators, or sensors, in each design."""
        return tuple(map(len, self.designs))

    @property
    def costs(self) -> tuple[float, ...]:
        """The price of each design."""
        return tuple(design.cost for design in self.designs)

    @property
    def values(self) -> tuple[float, ...]:
        """The value of each design."""
        return tuple(design.value for design in self.designs)

    @property
    def bounds(self) -> tuple[float, ...]:
        """For each design, a value that no set of its count, or within its price, is below."""
        return tuple(design.bound for design in self.designs)

    @property
    def open_loop_value(self) -> float:
        """The value with no actuator, or sensor, at all; inf if the plant is then not stable."""
        return self.designs[0].open_loop_value

    def _plot(self, **drawing: Any) -> Any:
        from ctrlstruct.plotting.placement import plot_tradeoff

        return plot_tradeoff(
            self.costs if self._by_price else self.counts,
            self.values,
            self.bounds,
            proved=[design.optimal for design in self.designs],
            without=self._with_none_new,
            table=self._rms_table(),
            nouns=(self._spec.sides[0].side.device, self._spec.measure),
            by_price=self._by_price,
            **drawing,
        )

    def _table(self) -> Table:
        """Return a row for each design."""
        columns: dict[str, Any] = {"count": self.counts, "cost": self.costs}
        columns |= {"value": self.values, "bound": self.bounds}
        columns["optimal"] = [design.optimal for design in self.designs]
        columns["chosen"] = [design.chosen for design in self.designs]
        return Table(columns, indexed=not self._by_price)

    @property
    def _with_none_new(self) -> float:
        if self._spec.sides[0].own or np.isnan(self.open_loop_value):
            return self._without
        return self.open_loop_value

    def _heading(self, design: Design) -> str:
        return f"{design.cost:,.6g}" if self._by_price else f"{len(design):,}"

    def _rms_table(self) -> list[list[str]]:
        """Return a column for some of the designs, from the first to the last."""
        places = np.linspace(0, len(self.designs) - 1, _MOST_COLUMNS).round().astype(int)
        designs = [self.designs[place] for place in np.unique(places)]
        open_rms, columns = designs[-1].open_loop_rms, []
        for rms in (design.rms for design in designs):
            column = {name: rms[name] for name in open_rms}
            if efforts := [rms[name] for name in rms if name not in open_rms]:
                column["busiest actuator"] = float(np.max(efforts))
            columns.append(column)
        side = self._spec.sides[0].side
        headings = side.pick(("RMS", "no control"), ("RMS error", "no sensor"))
        return rms_table([*headings, *map(self._heading, designs)], open_rms, columns)

    def _summary(self) -> Summary:
        spec, fewest = self._spec, len(self.designs[0])
        offer, facts, notes = spec.sides[0].offer, [], []
        if fewest and self._with_none_new < np.inf:
            facts.append(("0", f"{self._with_none_new:.6g}"))
        if fewest > 1 and not self._by_price:
            facts.append(("1" if fewest == 2 else f"1 to {fewest - 1:,}", "no design found"))
        for design in self.designs[:_MOST_ROWS]:
            notes += notes_on(design)
            doubt = ", but it may rest on round-off" if rests_on_noise(design) else ""
            text = f"{design.value:.6g} ({gap_text(design)}{doubt}) at "
            text += offer.names.listing(design.indices)
            if offer.costs is not None and not self._by_price:
                text += f", for a price of {design.cost:,.6g}"
            facts.append((self._heading(design), text))
        if len(self.designs) > _MOST_ROWS:
            facts.append(("and", f"{len(self.designs) - _MOST_ROWS:,} more"))
        if error := max(design.error for design in self.designs):
            orders = f"at most {max(design.order for design in self.designs):,} states"
            facts.append(
                ("reduced", f"to {orders}, with an error of about {error:.1g} in the cost")
            )
        each = "price paid for" if self._by_price else "number of"
        headline = f"The least {spec.measure} for each {each} new {offer.side.device}s"
        headline += f"{spec.despite_failures}."
        others = [x for x in notes if x not in (*spec.notes, *offer.names.notes)]
        notes = [*spec.notes, *others[:1], *offer.names.notes]
        if self._is_cut_short:
            advice = "The time ran out, so some designs may be missing. Give a longer "
            notes.insert(0, Text(advice, Option("time_limit"), "."))
        if does_nothing(self.designs[-1]):
            headline += " WARNING: they do next to nothing."
            notes.insert(0, advice_on_weights(self.designs[-1]))
        return Summary(headline, facts, notes, self._rms_table())
