"""Sets homes against a census, and scales subscribers up to people."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import polars as pl

from epiroam.analyses.correlation import FEWEST_PAIRS, correlate
from epiroam.analyses.options import CensusOptions
from epiroam.analyses.settings import CensusSettings
from epiroam.core.errors import InputError, counted, listed, quoted, suggestion
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.formats.sources import Source, is_path
from epiroam.inputs.geo.populations import POPULATION
from epiroam.inputs.geo.zones import read_zone_table
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, column_named
from epiroam.inputs.tables.keyed import amounts, key_column, matched, unique_keys
from epiroam.inputs.tables.loading import LoadedTable, load_table

_HOMES = ColumnSpec(
    "the subscribers", "--homes-column", ("residents", "people|subscribers|homes", ".*residents.*")
)
_MATERIAL_SHARE = 0.05  # above which a bias gets a warning; assumed
# Table: (its labels, the figures to scale).
_SCALED = {
    "presence": (["status"], ["present", "entrances", "departures", "residents", "visitors"]),
    "trips": (["status"], ["trips", "people", "travellers"]),
    "flows": (["method", "origin", "destination"], ["people"]),
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CensusComparison(Result):
    """How well the subscribers stand for the population.

    Attributes:
        census: `zone, population, subscribers, people_per_subscriber, r_without`.
        census_correlation: As `Correlation.correlation`; None without four zones that differ.
        people_per_subscriber: Over all zones that have both figures.
        scaled_presence: Like `Indicators.presence`, in people; None if only homes were given.
        scaled_trips: Likewise.
        scaled_flows: Likewise. Home-based flows take the factor of their home zone, and
            flows that were measured with weights keep those.
    """

    census: pl.DataFrame
    census_correlation: pl.DataFrame | None
    people_per_subscriber: float
    scaled_presence: pl.DataFrame | None
    scaled_trips: pl.DataFrame | None
    scaled_flows: pl.DataFrame | None


@public(CensusSettings)
def compare_census(
    indicators: Result | Source, census: Source, **options: Unpack[CensusOptions]
) -> CensusComparison:
    """Set night-time homes against a census, and scale the indicators to the population.

    Args:
        indicators: A result of `measure_mobility` or its saved folder; or a table of homes.
        census: One row or shape a zone, with its population.
    """
    began = time.perf_counter()
    settings = CensusSettings.checked(options)
    messages = Messages()
    sources = _tables_of(indicators)
    homes = load_table(sources["homes"], settings, messages)
    spelling = settings.for_table("census")
    people, zones = read_zone_table(census, settings.zone_column, spelling, messages)
    counted_homes = _subscribers(homes, settings, messages)
    population = POPULATION.require(people.frame.columns, settings.population_column, people.name)
    key = zones.id_column if zones else key_column(people, settings.zone_column, "--zone-column")
    keys = unique_keys(people, key)
    official = pl.DataFrame({"key": keys, "x": amounts(people, population)})
    described = f"{counted(len(keys), 'zone')} in {quoted(key)}, people in {quoted(population)}"
    messages.understood("Census", people.name, described)
    pairs = matched(counted_homes, official, (homes.name, people.name), messages)
    known = pairs.filter(pl.col("y") > 0, pl.col("x").is_not_null())
    if known.is_empty():
        raise InputError(
            "No zone has both a population and a number of homes.",
            "If residents are withheld, try --homes-column=people.",
            homes.name,
        )
    overall = float(known["x"].sum()) / float(known["y"].sum())
    _warn_of_zones_without_homes(pairs, known, messages)
    summary = None
    rows = known.select("key", r_without=pl.lit(None, pl.Float64))
    if known.height >= FEWEST_PAIRS and min(known["x"].n_unique(), known["y"].n_unique()) > 1:
        summary, rows = correlate(pairs, messages)
    table = pairs.join(
        rows.select("key", "r_without"), on="key", how="left", maintain_order="left"
    ).select(
        zone="key",
        population="x",
        subscribers="y",
        people_per_subscriber=pl.col("x") / pl.col("y").replace(0, None),
        r_without="r_without",
    )
    scaled = {}
    paths = homes.paths + (zones or people).paths
    for name in (name for name in _SCALED if name in sources):
        scaled[name] = _scaled(name, sources[name], table, overall, settings)
        if isinstance(sources[name], Path):
            paths += (sources[name],)
            size = counted(scaled[name].height, "row")
            messages.understood(name.capitalize(), str(sources[name]), f"{size}, to be scaled")
    if scaled:
        messages.note(
            "Scaling takes visitors, and those without a phone, to move as resident subscribers do."
        )
    return CensusComparison(
        census=table,
        census_correlation=summary,
        people_per_subscriber=overall,
        scaled_presence=scaled.get("presence"),
        scaled_trips=scaled.get("trips"),
        scaled_flows=scaled.get("flows"),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _provenance=Provenance(
            "census", settings, tuple(sorted(set(paths))), time.perf_counter() - began
        ),
    )


def _warn_of_zones_without_homes(
    pairs: pl.DataFrame, known: pl.DataFrame, messages: Messages
) -> None:
    """Those with few subscribers are withheld, so the others make the coverage look too good."""
    lacking = pairs.filter(pl.col("y").fill_null(0) == 0, pl.col("x") > 0)
    if lacking.is_empty():
        return
    left_out = float(lacking["x"].sum())
    people = float(known["x"].sum())
    share = left_out / (left_out + people)
    say = messages.warn if share > _MATERIAL_SHARE else messages.note
    say(
        f"The overall factor leaves out {counted(lacking.height, 'zone')} whose homes are withheld "
        f"or none, with {share:.1%} of the population: {listed(lacking['key'], 8)}. With them, a "
        f"subscriber would stand for at most {(left_out + people) / float(known['y'].sum()):.3g} "
        "people."
    )


def _tables_of(indicators: Result | Source) -> dict[str, Source]:
    if isinstance(indicators, Result):
        if "homes" not in indicators.tables():
            raise InputError("This result has no homes.", "Give that of `measure_mobility`.")
        return indicators.tables()
    if is_path(indicators) and Path(indicators).is_dir():
        files = {name: Path(indicators, f"{name}.csv") for name in ("homes", *_SCALED)}
        return {name: path for name, path in files.items() if name == "homes" or path.exists()}
    return {"homes": indicators}


def _subscribers(homes: LoadedTable, settings: CensusSettings, messages: Messages) -> pl.DataFrame:
    names = homes.frame.columns
    column = _HOMES.require(names, settings.homes_column, homes.name)
    stand_in = "residents" in names and "people" in names and settings.homes_column is None
    if stand_in:
        # Residents are withheld with the visitors wherever those are few.
        values = amounts(homes, "residents").fill_null(amounts(homes, "people"))
        messages.note("Subscribers are residents; where those are withheld, all with a home there.")
    else:
        values = amounts(homes, column)
    messages.understood("Homes", homes.name, f"subscribers by zone in {quoted(column)}")
    if month_column := ColumnSpec("the month", "", ("month", "week")).find(names, None, homes.name):
        months = as_ids(homes.frame[month_column]).str.head(10 if month_column == "week" else 7)
        totals = pl.DataFrame({"month": months, "people": values}).group_by("month").sum()
        # Of weekly homes, --month leaves the weeks that begin in it.
        asked = totals.filter(pl.col("month").str.starts_with(settings.month or ""))
        month = asked.sort("people", "month")["month"][-1] if asked.height else str(settings.month)
        if month not in months:
            known = months.drop_nulls().unique().sort()
            raise InputError(
                f"There are no homes in {quoted(month)}.", suggestion(month, known), homes.name
            )
        messages.note(f"The homes are those of {month}.")
        homes = homes.filter(months == month)
        values = values.filter(months == month)
    elif settings.month:
        raise InputError(
            f"There is no column of months among {listed(names)}.", "Leave out --month.", homes.name
        )
    keys = unique_keys(homes, key_column(homes, None, ""))
    if stand_in:
        _warn_of_visitors(keys, amounts(homes, "residents"), amounts(homes, "people"), messages)
    return pl.DataFrame({"key": keys, "y": values})


def _warn_of_visitors(
    zones: pl.Series, residents: pl.Series, people: pl.Series, messages: Messages
) -> None:
    """Residents are also withheld where they are the few, or as cover for another zone."""
    mixed = zones.filter(residents.is_null() & people.is_not_null())
    split = float(people.filter(residents.is_not_null()).sum())
    share = 1 - float(residents.sum()) / split if split else 0
    if len(mixed) and share > _MATERIAL_SHARE:
        messages.warn(
            f"Residents are withheld in {listed(mixed, 8)}, so visitors with a home there are "
            f"counted too. Elsewhere they are {share:.0%} of the homes. To count all zones alike, "
            "set --homes-column=people."
        )


def _scaled(
    name: str, source: Source, census: pl.DataFrame, overall: float, settings: CensusSettings
) -> pl.DataFrame:
    labels, figures = _SCALED[name]
    if isinstance(source, pl.DataFrame):
        table = source
    else:
        saved = load_table(source, settings.for_table(name), Messages(), may_be_empty=True)
        names = {
            key: column_named(key, saved.frame.columns, saved.name)
            for key in ["date", *labels, *figures]
        }
        table = pl.DataFrame(
            {"date": saved.dates(names["date"])}
            | {key: as_ids(saved.frame[names[key]]) for key in labels}
            | {key: saved.numbers(names[key], whole=name != "flows") for key in figures}
            | {
                key: saved.dates(key) if key == "until" else saved.numbers(key)
                for key in ("until", "weighted")
                if key in saved.frame
            }
        )
    factor = pl.lit(overall)
    if name == "flows":
        own = pl.col("origin").replace_strict(
            census["zone"], census["people_per_subscriber"], default=None
        )
        factor = pl.when(method="home_based").then(own.fill_null(overall)).otherwise(overall)
        people = pl.col("weighted") if "weighted" in table else pl.col("people") * factor
        if "until" in table:  # pooled means, many of them under one
            return table.select("date", *labels, people.round(3).alias("people"), "until")
        return table.select("date", *labels, people=people.round().cast(pl.Int64))
    return table.select("date", (pl.col(figures) * factor).round().cast(pl.Int64), *labels)
