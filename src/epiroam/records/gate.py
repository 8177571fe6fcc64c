"""The release gate. No figure leaves `records` unless it rests on enough distinct subscribers."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Gate:
    min_people: int

    def passes(self, people: Ints) -> Flags:
        """A zero is withheld too: that nobody did something also tells about each person."""
        return (people >= self.min_people) | (self.min_people == 1)

    def count(self, people: Ints) -> pl.Series:
        return self.figure(people, people)

    def figure(self, values: Ints | Floats, people: Ints) -> pl.Series:
        """`values`, empty where they rest on too few `people`."""
        return _where(self.passes(people), values)

    def parts(self, people: Ints) -> pl.Series:
        """`people[row, part]` row by row, where each row's total is released too.

        If the withheld parts of a row add up to a small number, which its total would give
        away, the smallest of the others is withheld with them.
        """
        shown = self.passes(people)
        hidden = np.where(shown, 0, people).sum(axis=1)
        exposed = np.flatnonzero(~shown.all(axis=1) & ~self.passes(hidden))
        smallest = np.where(shown, people, np.inf)[exposed].argmin(axis=1)
        shown[exposed, smallest] = False
        return _where(shown, people)

    def pair(self, some: Ints, others: Ints) -> tuple[pl.Series, pl.Series]:
        """Two parts of a released total: both, or neither."""
        fewer = np.minimum(some, others)
        return self.figure(some, fewer), self.figure(others, fewer)

    def share(self, some: Ints, others: Ints) -> pl.Series:
        """some / (some + others), if neither group is small."""
        total = some + others
        shown = self.passes(some) & self.passes(others) & (total > 0)
        return _where(shown, some / np.maximum(total, 1))

    def rows(self, table: pl.DataFrame) -> pl.DataFrame:
        """Only the rows with enough `people`; even an empty row would show that someone went."""
        return table.filter(pl.col("people") >= self.min_people)


def _where(shown: Flags, values: Ints | Floats) -> pl.Series:
    return pl.Series(values.ravel(), nan_to_null=True).set(pl.Series(~shown.ravel()), None)
