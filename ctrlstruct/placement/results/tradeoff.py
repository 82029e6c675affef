"""What each further actuator or sensor buys."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctrlstruct.placement.results.base import gap_text
from ctrlstruct.placement.results.design import Design, caveats
from ctrlstruct.placement.specification import Specification
from ctrlstruct.support.printing import Summary, Table, TabularReport

_MOST_ROWS = 24  # of a printed answer, which then fits on a screen


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(TabularReport):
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

    def plot(self, ax: Any = None, title: str | None = None) -> Any:
        """Draw the value and its bound against the count or, with a budget, the price.

        Parameters
        ----------
        ax, title
            As in `Pattern.plot`.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> cs.tradeoff(-np.eye(3), count=3).plot().figure.savefig("tradeoff.png")
        """
        from ctrlstruct.plotting.performance import plot_tradeoff

        return plot_tradeoff(
            self.costs if self._by_price else self.counts,
            self.values,
            self.bounds,
            proved=[design.optimal for design in self.designs],
            without=self._without,
            nouns=(self._spec.sides[0].noun, self._spec.measure),
            by_price=self._by_price,
            ax=ax,
            title=title,
        )

    def _table(self) -> Table:
        """Return a row for each design."""
        columns: dict[str, Any] = {"count": self.counts, "cost": self.costs}
        columns |= {"value": self.values, "bound": self.bounds}
        columns["optimal"] = [design.optimal for design in self.designs]
        columns["chosen"] = [design.chosen for design in self.designs]
        return Table(columns, indexed=not self._by_price)

    def _summary(self) -> Summary:
        first, spec, notes = self.designs[0], self._spec, list[str]()
        names, devices = spec.sides[0].names, f"new {spec.sides[0].noun}s"
        facts = [("0", f"{self._without:.6g}")] if self._without < np.inf and len(first) else []
        if len(first) > 1 and not self._by_price:
            facts.append(
                ("1" if len(first) == 2 else f"1 to {len(first) - 1:,}", "no design found")
            )
        for design in self.designs[:_MOST_ROWS]:
            rests_on_noise, its_notes = caveats(design)
            notes += its_notes
            proof = gap_text(design) + ", but it may rest on round-off" * rests_on_noise
            text = f"{design.value:.6g} ({proof}) at " + names.listing(design.indices)
            if spec.sides[0].costs is not None and not self._by_price:
                text += f", for a price of {design.cost:,.6g}"
            facts.append((f"{design.cost:,.6g}" if self._by_price else f"{len(design):,}", text))
        if len(self.designs) > _MOST_ROWS:
            facts.append(("and", f"{len(self.designs) - _MOST_ROWS:,} more"))
        if error := max(design.error for design in self.designs):
            orders = f"at most {max(design.order for design in self.designs):,} states"
            facts.append(
                ("reduced", f"to {orders}, with an error of about {error:.1g} in the cost")
            )
        each = "price paid for" if self._by_price else "number of"
        headline = f"The least {spec.measure} for each {each}"
        kept = [*[x for x in notes if x not in names.notes][:1], *names.notes]
        return Summary(f"{headline} {devices}{spec.despite_failures}.", facts, kept)
