"""Tells new counts from running totals, by how they move and by what they are called."""

import re

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing import vocabulary
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.timeseries.cases.reading import Kind, Reading
from epiroam.inputs.timeseries.panel import series_keys

# The sum of all falls, as a share of the sum of all rises. A running total gives back little of
# what it gains, and new counts go down about as much as up. The limits are assumed.
_MOST_LOST_BY_A_TOTAL = 0.05
_LEAST_LOST_BY_NEW_COUNTS = 0.15
_LOST_BY_NO_TOTAL = 0.5
# One backlog can outweigh every fall, so their number counts too.
_MOST_CORRECTIONS = 2
_MOST_CORRECTED_SHARE = 0.2
_STEPS_TO_DOUBT = 30
"""New counts that rise for so long are doubted, whatever a name or a flag says."""
_STEPS_TO_BE_SURE = 5000
_FEWEST_RISES = 8
"""To tell a running total with a stray value from new cases that happen to grow."""
_FALLS_OF_NOISE = 0.3
"""New counts fall in at least this share of their moves, unless they grow fast."""
_WEEKS_OF_A_RISE = 26
"""A season's new counts may rise for so long with hardly a fall."""


class Trend:
    """How the values move from one date to the next."""

    def __init__(self, changes: pl.Series) -> None:
        self.steps = changes.count()
        self.rises = int((changes > 0).sum())
        self.falls = int((changes < 0).sum())
        self.gained = float(changes.clip(lower_bound=0).sum())
        self.lost = -float(changes.clip(upper_bound=0).sum())
        corrections = max(_MOST_CORRECTED_SHARE * (self.rises + self.falls), _MOST_CORRECTIONS)
        self.falls_often = self.falls > corrections
        self.climbs = self.lost <= _MOST_LOST_BY_A_TOTAL * self.gained and not self.falls_often
        self.wavers = self.lost > _LOST_BY_NO_TOTAL * self.gained
        falls_much = self.lost > _LEAST_LOST_BY_NEW_COUNTS * self.gained
        self.looks_new = falls_much or self.falls_often or not self.gained


def find_kind(table: pl.DataFrame, reading: Reading, messages: Messages) -> Kind:
    """One kind for all series of a table with `rise`: the user's, the publisher's, or a guess."""
    trend = Trend(table["rise"])
    stated = reading.settings.counts_are
    if stated == "year_to_date":
        stated = "cumulative"
    published = reading.published_kind
    if stated is not None:
        if reading.values_are == "counts" and _belies(trend, stated, published):
            messages.warn(
                f"{reading.loaded.name}: the counts do not look {stated}, but were taken to be, as "
                "asked."
            )
        return stated
    # Users also put their own new counts into a publisher's layout.
    if published == "new" or (published and not (trend.falls_often and trend.wavers)):
        return published
    return _guess(table, trend, reading, messages)


def _guess(table: pl.DataFrame, trend: Trend, reading: Reading, messages: Messages) -> Kind:
    where = reading.loaded.name
    called = quoted(reading.measure or reading.count_column or "the table")
    named = _named_kind(reading, trend)
    if named == "new" and not _never_falls_despite_noise(table, trend):
        if trend.gained and trend.climbs and trend.steps > _STEPS_TO_DOUBT:
            messages.warn(
                f"{where}: {called} hardly ever falls, but by its name was taken as new "
                "cases. If it is a running total, set --counts-are=cumulative."
            )
        return "new"
    if named == "cumulative" and not trend.wavers:
        return "cumulative"
    if named is None and trend.looks_new:
        _refuse_a_lone_fall(table, called, where)
        _warn_of_totals_among_new(table, where, messages)
        return "new"
    is_noisy = trend.falls >= _FALLS_OF_NOISE * (trend.rises + trend.falls)
    if named == "total" and trend.wavers and trend.falls_often and is_noisy:
        messages.note(f"{where}: {called} goes up and down, and so is no running total.")
        return "new"
    corrected = (
        named == "total"
        and not trend.wavers
        and not (trend.falls_often and trend.lost > _LEAST_LOST_BY_NEW_COUNTS * trend.gained)
    )
    may_be_new = _could_be_a_rising_season(table, trend) or (
        named is None and _could_be_taking_off(table, trend)
    )
    if named == "new" or not (trend.climbs or corrected) or may_be_new:
        raise InputError(
            f"It is not clear whether {called} holds new cases or a running total.",
            "Set --counts-are=new or --counts-are=cumulative.",
            where,
        )
    is_sure = (
        table["date"].n_unique() > _STEPS_TO_DOUBT if named else trend.steps > _STEPS_TO_BE_SURE
    )
    say = messages.note if is_sure or not trend.gained else messages.warn
    say(
        f"{where}: the counts hardly ever fall, so they were taken as a running total. If they "
        "are new cases, set --counts-are=new."
    )
    return "cumulative"


def _never_falls_despite_noise(table: pl.DataFrame, trend: Trend) -> bool:
    """New counts that rise for so long without a fall do so smoothly, as in a model."""
    if trend.falls or trend.rises <= _STEPS_TO_DOUBT:
        return False
    bends = table["rise"].diff()
    return int((bends < -2).sum()) > _FALLS_OF_NOISE * bends.count()


def _warn_of_totals_among_new(table: pl.DataFrame, where: str, messages: Messages) -> None:
    rise = pl.col("rise")
    steady = (rise.min() >= 0) & ((rise > 0).sum() > _STEPS_TO_DOUBT)
    groups = table.group_by(series_keys(table)).agg(steady=steady).filter("steady")["group"]
    if groups.len():
        messages.warn(
            f"{where}: the counts of {listed(groups.unique().sort(), 5)} never fall, unlike the "
            "others, and may be running totals. All were taken as new."
        )


def _could_be_a_rising_season(table: pl.DataFrame, trend: Trend) -> bool:
    """Whether a few weeks double, and either fall now and then or gather pace from a base."""
    steps = table.drop_nulls("rise")
    weeks = steps.group_by("date").agg(pl.mean("value", "rise", "gap")).sort("date")
    if not 2 < weeks.height <= _WEEKS_OF_A_RISE or steps.select(pl.median("gap")).item() < 7:
        return False
    value = pl.col("value")
    rise = pl.col("rise")
    base = (value - rise).first()
    early = rise.head(3).mean()
    grows = value.last() >= 2 * base
    gathers_pace = (base > 2 * early) & (rise.max() > 2 * early)
    falls = trend.falls * _WEEKS_OF_A_RISE > trend.steps
    return bool(weeks.select(grows & (gathers_pace | falls)).item())


def _could_be_taking_off(table: pl.DataFrame, trend: Trend) -> bool:
    """Whether it gathers pace and has not levelled off: then new counts need not fall either."""
    steps = table.drop_nulls("rise")
    by_date = steps.group_by("date").agg(pl.mean("rise", "gap")).sort("date")
    rises = by_date["rise"].to_numpy()
    gaps = by_date["gap"].to_numpy()
    if len(rises) < 2 or gaps.sum() > 7 * _WEEKS_OF_A_RISE:
        return False
    # Many days or many series would show some falls by chance.
    is_short = trend.steps <= _WEEKS_OF_A_RISE and gaps.min() >= 7
    if not is_short and trend.falls <= _MOST_CORRECTIONS:
        return False
    third = max(len(rises) // 3, 1)
    return bool(rises[-third:].mean() > 2 * max(rises[:third].mean(), 0))


def _belies(trend: Trend, stated: Kind, published: Kind | None) -> bool:
    if stated == "cumulative":
        return trend.wavers and published != stated
    if published == "cumulative":
        return not trend.falls_often
    return not trend.lost and trend.steps > _STEPS_TO_DOUBT


def is_called_new(reading: Reading) -> bool:
    return _hints(reading) == {"new"}


def _named_kind(reading: Reading, trend: Trend) -> str | None:
    """A kind, or "total"; None if the names say nothing, or contradict each other."""
    kinds = _hints(reading)
    # Publishers call running totals "daily reports", so a file's name can only say "total".
    if reading.count_column is None and "time_series_covid19" in reading.loaded.name:
        kinds.add("cumulative")
    if trend.falls_often and (reading.measure or reading.count_column is None):
        kinds -= {"cumulative", "total"}
    if "cumulative" in kinds:
        kinds.discard("total")
    return kinds.pop() if len(kinds) == 1 else None


def _hints(reading: Reading) -> set[str]:
    """A total may be over time, but as well over ages or hospitals, so that word proves nothing."""
    hints = set()
    for name in filter(None, (reading.count_column, reading.measure)):
        key = normalise_name(name)
        if vocabulary.CUMULATIVE.occur_in(name) or re.search("^cum|cum$|ytd|todate", key):
            hints.add("cumulative")
        elif vocabulary.TOTAL.occur_in(name):
            hints.add("total")
        elif vocabulary.NEW.occur_in(name) or "incid" in key:
            hints.add("new")
    return hints


def _refuse_a_lone_fall(table: pl.DataFrame, called: str, where: str) -> None:
    """One wrong value would turn a running total into new cases."""
    falls = table.filter(pl.col("rise") < 0)
    if falls.height == 1 and (table["rise"] > 0).sum() >= _FEWEST_RISES:
        raise InputError(
            f"{called} falls only once, on {falls['date'][0]}, so it could be a running "
            "total with a wrong value on that date or the one before.",
            "Correct or remove the row, or set --counts-are=new or --counts-are=cumulative; or if "
            "the total starts again there, --counts-are=year_to_date.",
            where,
        )
