"""Our own tables, read back: what is still known of a figure that the gate withheld."""

from collections.abc import Container
from dataclasses import dataclass

import polars as pl

from epiroam.core.errors import InputError, counted, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing.columns import as_ids
from epiroam.inputs.tables.loading import LoadedTable

MOST_BLIND_DAYS = 14
"""At an end of a period, up to so many days without moves are put down to its edge."""
MOVES = "entrances", "departures"
_STATES = {"ok", "withheld", "outage", "unobserved"}
_PRESENCE = "present", "residents", "visitors", *MOVES
# These are emptied only when they are small. The others also are when they are large: as cover
# for a small figure, or because their complement is small.
_SMALL_IF_WITHHELD = "trips", "people"
_FIGURES = {
    *_PRESENCE, *_SMALL_IF_WITHHELD,
    "travellers", "mean_trips", "median_trips", "stay_home_share", "gyration_km",
}  # fmt: skip
_MATERIAL_SHARE = 0.05
"""More than this share withheld deserves a warning. Assumed."""


@dataclass(frozen=True)
class Bounds:
    """One column, row by row."""

    least: pl.Series
    """The figure, or the least that it can be. Null in an outage, and where nothing is known."""
    slack: pl.Series
    """How much more it can be."""
    withheld: pl.Series
    blind: pl.Series
    """Zero by definition: no entrance can show as a period begins, nor a departure as it ends."""


def states_of(loaded: LoadedTable) -> pl.Series | None:
    """Our column `status`; None for any other table."""
    if "status" not in loaded.frame or loaded.frame["status"].dtype.is_nested():
        return None
    states = as_ids(loaded.frame["status"]).str.to_lowercase()
    found = set(states.drop_nulls().unique())
    return states.fill_null("ok") if found and found <= _STATES else None


def days_with_data(presence: LoadedTable) -> pl.Series | None:
    """Without a `status`, as in some files of `release`, an outage is a row without figures."""
    names = presence.frame.columns
    if (states := states_of(presence)) is not None and "date" in names:
        return presence.dates("date").filter(states != "outage")
    if {"date", "present", *MOVES} <= set(names):
        return presence.dates("date").filter(presence.numbers("present", whole=True).is_not_null())
    return None


def never_shown(loaded: LoadedTable) -> list[str]:
    """The figures that are withheld on every day."""
    if states_of(loaded) is None:
        return []
    return [n for n in loaded.frame.columns if n in _FIGURES and not loaded.holds_numbers(n)]


def require_shown(
    loaded: LoadedTable, names: Container[str], remedy: str = "Choose another series with --use"
) -> None:
    for name in never_shown(loaded):
        if name in names:
            raise InputError(
                f"{quoted(name)} is withheld on every day with data.",
                f"{remedy}, or measure with a lower --min-people.",
                loaded.name,
            )


def at_least(
    loaded: LoadedTable, name: str, messages: Messages, *, whole: bool = False
) -> pl.Series:
    """Any table's column as a daily series, with what the gate withheld at its lower bound."""
    bounds = bounds_of(loaded, name, whole=whole)
    remark_on(bounds, loaded.name, messages)
    return bounds.least.set(bounds.blind, None)


def bounds_of(loaded: LoadedTable, name: str, *, whole: bool = False) -> Bounds:
    values = loaded.numbers(name, whole=whole)
    nowhere = pl.repeat(False, values.len(), eager=True)
    exact = nowhere.cast(pl.Float64)
    states = states_of(loaded) if name in _FIGURES else None
    if states is None:
        return Bounds(values, exact, nowhere, nowhere)
    withheld = values.is_null() & (states != "outage")
    if not withheld.any() or "date" not in loaded.frame or "country" in loaded.frame:
        return Bounds(values, exact, withheld, nowhere)
    if name in MOVES and {"present", *MOVES} <= set(loaded.frame.columns):
        moves = _from_presence(loaded, name, states)
        return Bounds(moves["least"].alias(name), moves["slack"], withheld, moves["blind"])
    if name not in _SMALL_IF_WITHHELD or not values.count():
        return Bounds(values, exact, withheld, nowhere)
    small = withheld & (states == "withheld")
    if "zone" in loaded.frame:  # a zone that is never shown has no series
        zones = as_ids(loaded.frame["zone"])
        small &= zones.is_in(zones.filter(values.is_not_null()).implode()).fill_null(False)
    return Bounds(values.set(small, 0), exact.set(small, _ceiling(values)), withheld, nowhere)


def _ceiling(shown: pl.Series) -> float:
    """The tables do not state the gate's limit, but nothing that they show lies below it."""
    return float(shown.to_frame("value").select(pl.min("value").fill_null(0)).item())


def _from_presence(loaded: LoadedTable, name: str, states: pl.Series) -> pl.DataFrame:
    """`least, slack, blind`, from present(t) - present(t-1) = entrances(t) - departures(t-1).

    That holds from one day with data to the next. If the two are withheld, one of them is small.
    """
    figures = {n: loaded.numbers(n, whole=True) for n in _PRESENCE if n in loaded.frame}
    ceiling = _ceiling(pl.concat(values.alias("value") for values in figures.values()))
    rows = pl.DataFrame({"date": loaded.dates("date"), "state": states} | figures)
    # Departures are entrances with time reversed.
    days = (
        rows.unique("date", keep="first")
        .sort("date", descending=name == "departures")
        .with_columns(run=(pl.col("date").diff().dt.total_days().abs() > 1).fill_null(0).cum_sum())
        .filter(pl.col("state") != "outage")
    )
    own = pl.col(name)
    present = pl.col("present")
    partner = pl.col("departures" if name == "entrances" else "entrances").shift()
    # Near the ends, presence is withheld as cover. Elsewhere it is withheld when it is small.
    inner = present.forward_fill().is_not_null() & present.backward_fill().is_not_null()
    lowest = present.fill_null(pl.when(inner).then(0))
    highest = present.fill_null(pl.when(inner).then(ceiling))
    least = own.fill_null((lowest - highest.shift()).clip(0))
    days = days.with_columns(least=least.over("run"), paired=partner.is_null().over("run"))
    leading = (own.is_not_null() | (pl.col("least") > 0).fill_null(False)).cum_sum() == 0
    days = days.with_columns(blind=(leading & (leading.sum() <= MOST_BLIND_DAYS)).over("run"))
    unsure = own.is_null() & pl.col("paired") & pl.col("least").is_not_null() & ~pl.col("blind")
    days = days.select(
        "date",
        "blind",
        estimate=pl.when("blind").then(0).otherwise("least"),
        slack=unsure * ceiling,
    )
    return rows.join(days, "date", "left", maintain_order="left").select(
        least=own.fill_null(pl.col("estimate")),
        slack=pl.col("slack").fill_null(0),
        blind=pl.col("blind").fill_null(False),
    )


def remark_on(bounds: Bounds, where: str, messages: Messages) -> None:
    """A warning where the withheld figures could matter, and otherwise a note."""
    name = quoted(bounds.least.name)
    unknown = bounds.withheld & bounds.least.is_null()
    if bounded := int((bounds.withheld & ~unknown & ~bounds.blind).sum()):
        total = float(bounds.least.sum())
        most = total + float(bounds.slack.sum())
        say = messages.warn if most > total * (1 + _MATERIAL_SHARE) else messages.note
        say(
            f"{name} is withheld in {counted(bounded, 'row')} of {where}, where it is taken as the "
            f"least that it can be. It then adds up to {total:,.0f}, of at most {most:,.0f}."
        )
    if lacking := int(unknown.sum()):
        say = messages.warn if lacking > _MATERIAL_SHARE * unknown.len() else messages.note
        say(
            f"{name} is withheld in {counted(lacking, 'row')} of {where}, where it is taken as "
            "missing. Such days may be unlike the others, as what is withheld rests on few people."
        )
