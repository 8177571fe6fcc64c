"""The release gate. No figure leaves `records` unless it rests on enough distinct subscribers."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints

_STEPS = np.array([1, 2, 5, 10])
# A mean moves in steps at least as large as so many people's part of it.
_PEOPLE_A_STEP = 2


@dataclass(frozen=True)
class Gate:
    min_people: int

    def passes(self, people: Ints) -> BoolArray:
        """A zero is withheld too: that nobody did something also tells about each person."""
        return (people >= self.min_people) | (self.min_people == 1)

    def rounded_count(self, people: Ints) -> pl.Series:
        """For a count beside the main ones. Were it exact, it could pin a withheld one down."""
        return self.suppress_small(self.rounded(people), people)

    def suppress_small(self, values: Ints | Floats, people: Ints) -> pl.Series:
        """`values`, empty where they rest on too few `people`."""
        return where(self.passes(people), values)

    def suppress_secondary(
        self, shown: BoolArray, *people: Ints, zeros_too: bool = False
    ) -> BoolArray:
        """Secondary suppression in `[row, part]`, where each row's totals may be known.

        While the withheld parts of a row add up to a small number, which that total would give
        away, the smallest of the others is withheld with them.
        """
        shown, sizes = shown.copy(), np.sum(people, axis=0)
        while self.min_people > 1:
            hidden = np.array([np.where(shown, 0, each).sum(axis=1) for each in people])
            small = (~self.passes(hidden) & ((hidden > 0) | zeros_too)).any(axis=0)
            alone = ((~shown & (sizes > 0)).sum(axis=1) == 1) & (hidden.sum(axis=0) > 0)
            exposed = np.flatnonzero((small | alone) & ~shown.all(axis=1) & shown.any(axis=1))
            if not len(exposed):
                break
            shown[exposed, np.where(shown, sizes, np.inf)[exposed].argmin(axis=1)] = False
        return shown

    def covers_others(self, people: Ints) -> BoolArray:
        """For `[row, part]`: those that are large enough, but withheld for the sake of small ones.

        Even rounded, such a part would leave the small ones little room in the row's total.
        """
        return self.passes(people) & ~self.suppress_secondary(self.passes(people), people)

    def rounded(self, people: Ints) -> Ints:
        """To the nearest multiple of the limit."""
        return (people + self.min_people // 2) // self.min_people * self.min_people

    def mean(self, total: Ints, people: Ints, finest: float) -> Floats:
        """total / people, in steps of 1, 2 or 5 times a power of ten, and of `finest` or more.

        The digits of an exact fraction name its denominator. A step is wider than 1 / people, so
        every count has a whole total that gives the same mean.
        """
        exact = total / np.where(people > 0, people, np.nan)
        if self.min_people == 1:
            return exact
        class_size = np.maximum(self.rounded(people), self.min_people)
        narrowest = np.maximum(_PEOPLE_A_STEP * np.fmax(exact, 1) / class_size, finest)
        power = 10 ** np.floor(np.log10(narrowest))
        step = power * _STEPS[np.searchsorted(_STEPS, narrowest / power).clip(max=len(_STEPS) - 1)]
        return np.asarray(np.round(exact / step) * step)

    def total(self, total: Ints, people: Ints) -> Ints:
        """A sum as the rounded count would make it, since all may have added the same to it."""
        each = np.nan_to_num(self.mean(total, people, finest=0))
        return np.asarray(np.round(each * self.rounded(people)), np.int64)

    def median(self, lower: Ints, upper: Ints) -> Floats:
        """Of the two middle values. Their mean would show that the count is even."""
        return (lower + upper) / 2 if self.min_people == 1 else lower.astype(float)

    def rounding_survives_total(self, people: Ints) -> BoolArray:
        """For `[row, part]`: whether each row's exact total leaves its rounded parts in doubt.

        It does not if all are at the bottom of their rounding classes, or all at the top.
        """
        if self.min_people == 1 or people.shape[1] == 1:
            return np.ones(len(people), bool)
        rounded = self.rounded(people)
        lowest = (self.rounded(people - 1) < rounded) | (people == self.min_people)
        highest = self.rounded(people + 1) > rounded
        return np.asarray(~lowest.all(axis=1) & ~highest.all(axis=1))

    def pair(self, some: Ints, others: Ints) -> tuple[pl.Series, pl.Series]:
        """Two parts of a released total, rounded: both, or neither."""
        fewer = np.minimum(some, others)
        return self.suppress_small(self.rounded(some), fewer), self.suppress_small(
            self.rounded(others), fewer
        )

    def share(self, some: Ints, others: Ints) -> pl.Series:
        """some / (some + others), if neither group is small. Rows of a grid are parts of a total.

        It is of the rounded counts, as an exact fraction would give both away.
        """
        total = some + others
        shown = self.passes(some) & self.passes(others) & (total > 0)
        shown = self.suppress_secondary(shown, some, others) if shown.ndim > 1 else shown
        some, others = self.rounded(some), self.rounded(others)
        return where(shown, some / np.maximum(some + others, 1))

    def rows(self, table: pl.DataFrame) -> pl.DataFrame:
        """Only the rows with enough `people`; even an empty row would show that someone went."""
        return table.filter(pl.col("people") >= self.min_people)


def where(shown: BoolArray, values: Ints | Floats) -> pl.Series:
    return pl.Series(values.ravel(), nan_to_null=True).set(pl.Series(~shown.ravel()), None)
