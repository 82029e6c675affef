"""From a table of places, and the flags that refer to it, to costs, rules and positions."""

import argparse
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import Constraint
from ctrlstruct.cli.question import Question
from ctrlstruct.files.guards import listing, quoted
from ctrlstruct.files.tables.state_lists import PlaceTable, Spellings, read_places
from ctrlstruct.placement.rules import CountRule, Rule, Sites, min_spacing
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Floats, Mask
from ctrlstruct.support.errors import ModelError


class Terms(NamedTuple):
    """What the flags say about the actuators, or about the sensors."""

    rules: list[Rule]
    costs: Floats | None
    positions: Floats | None

    @classmethod
    def of(cls, question: Question, options: argparse.Namespace) -> "Terms":
        """Read ``--places``, ``--at-most``, ``--at-least`` and ``--spacing``."""
        offer, places = Spellings(question.offer.names), PlaceTable(None, None, {})
        if options.places is not None:
            half = list(question.model.unactuated)
            is_paired = question.candidates is None and half == list(range(len(offer.names) // 2))
            places = read_places(options.places, offer, options.encoding, len(half) * is_paired)
        rules: list[Rule] = [
            _GroupRule(k, group, is_upper, label)
            for is_upper, limits in ((True, options.at_most), (False, options.at_least))
            for word, k in limits
            for label, group in _groups(word, places, offer).items()
        ]
        if options.spacing is not None:
            if places.positions is None:
                raise ModelError("A spacing needs a table of places with a column x, y or z.")
            rules.append(min_spacing(options.spacing, places.positions))
        return cls(rules, places.costs, places.positions)

    def prices(self, question: Question) -> Floats | None:
        """Return the costs. A table with a row for each candidate must not leave one out."""
        if self.costs is None:
            return None
        is_missing, offer = np.isnan(self.costs), question.offer
        if len(lacking := np.flatnonzero(is_missing & ~offer.forbidden(question.forbidden))):
            raise ModelError(
                f"The table of places has no cost for {offer.names.listing(lacking)}. Add a row "
                "for each, or use " + Text(Option("forbidden"), ".")
            )
        return np.where(is_missing, np.inf, self.costs)


@dataclass(frozen=True, eq=False)
class _GroupRule(CountRule):
    """A rule that prints the name of its group, and not all its members."""

    label: str

    def constraint(self, places: Sites) -> tuple[Constraint, str]:
        words = f"at {'most' if self.is_upper else 'least'} {self.k:,} of {self.label}"
        return super().constraint(places)[0], words


def _groups(word: str, places: PlaceTable, offer: Spellings) -> dict[str, Mask]:
    """Return each group under a heading, or the one group with that label, or those so named."""
    found = []
    for heading, cells in places.labels.items():
        if word == heading or word in cells:
            labels = [label for label in dict.fromkeys(cells) if label]
            _refuse_misspelt(labels)
            found.append({x: cells == x for x in labels if word in (heading, x)})
    if word in offer or all(name.strip() in offer for name in word.split(",")):
        group = offer.mask([word])
        found.append({offer.names.listing(np.flatnonzero(group)): group})
    noun = offer.names.noun
    if not found:
        groups = dict.fromkeys(x for cells in places.labels.values() for x in cells if x)
        known = f" The groups are {listing(groups)}." if groups else ""
        raise ModelError(f"{quoted(word)} is neither a group nor a list of {noun}s.{known}")
    if not all(np.array_equal([*found[0].values()], [*other.values()]) for other in found[1:]):
        raise ModelError(
            f"{quoted(word)} is ambiguous: several groups, headings or {noun}s have that name. "
            "Rename the group in the table."
        )
    return found[0]


def _refuse_misspelt(labels: list[str]) -> None:
    """Refuse "West" beside "west", which would silently leave a place out of its group."""
    seen: dict[str, str] = {}
    for label in labels:
        plain = re.sub(r"\s|\.$", "", unicodedata.normalize("NFKC", label).casefold())
        if (other := seen.setdefault(plain, label)) != label:
            raise ModelError(
                f"The groups {quoted(other)} and {quoted(label)} differ only in spelling. Write "
                "them the same way, or rename one."
            )
