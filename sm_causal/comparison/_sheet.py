"""What a table of estimates holds, whatever its format."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from sm_causal.core.storage._stored import Saved

BELOW = {"se": ["std. error"], "ci": ["lower", "upper"], "robust": ["robust set"]}
# Stands in the place of stars, so that a reader can tell those withheld from those not earned.
UNBOUNDED = "†"


@dataclass(frozen=True)
class Entry(Saved):
    """An estimate. `below` holds its error, its interval's ends, or the ends of its set's pieces."""

    value: float
    stars: str
    below: list[float] | None


@dataclass(frozen=True)
class Row(Saved):
    """One entry per column, or None. Consecutive rows with one `group` stand under that heading."""

    group: str
    label: str
    entries: list[Entry | None]


class Line(NamedTuple):
    """A printed line of the body: each cell is its text and its stars. A heading has no cells."""

    label: str
    cells: list[tuple[str, str]]
    last: bool = False


@dataclass(frozen=True)
class Sheet(Saved):
    """`stub` heads the rows' labels. Each column has one label for each line of the head."""

    stub: str
    columns: list[tuple[str, ...]]
    rows: list[Row]
    foot: dict[str, list[str]]
    notes: list[str]
    below: str
    digits: int

    def number(self, value: float) -> str:
        return "" if math.isnan(value) else f"{round(value, self.digits) + 0.0:.{self.digits}f}"

    def under(self, ends: list[float] | None) -> str:
        if ends is None or any(map(math.isnan, ends)):
            return ""
        if self.below == "se":
            return f"({self.number(ends[0])})"
        pieces = [
            f"{'(' if math.isinf(low) else '['}{self.number(low)}, "
            f"{self.number(high)}{')' if math.isinf(high) else ']'}"
            for low, high in zip(ends[::2], ends[1::2])
        ]
        return " U ".join(pieces) or "empty"

    def pair(self, row: Row) -> tuple[Line, Line]:
        top = [(self.number(e.value), e.stars) if e else ("", "") for e in row.entries]
        under = [(self.under(e.below) if e else "", "") for e in row.entries]
        return Line(row.label, top), Line("", under, last=True)

    def lines(self) -> Iterator[Line]:
        for group, rows in groupby(self.rows, lambda row: row.group):
            if group:
                yield Line(group, [])
            for row in rows:
                yield from self.pair(row)

    def headings(self) -> list[list[tuple[str, int]]]:
        """Each line of the head, as labels and the columns that they span."""
        return [
            [(key[-1], len(list(run))) for key, run in groupby(c[:depth] for c in self.columns)]
            for depth in range(1, len(self.columns[0]) + 1)
        ]

    def stubs(self) -> list[str]:
        return [""] * (len(self.columns[0]) - 1) + [self.stub]

    def titles(self) -> list[str]:
        return [", ".join(filter(None, column)) for column in self.columns]
