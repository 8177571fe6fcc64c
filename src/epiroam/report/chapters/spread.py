"""The page's account of a simulated outbreak."""

import datetime as dt
import math
from typing import Any

import numpy as np
import polars as pl

from epiroam.core.errors import counted, listed, quoted
from epiroam.core.random import INTERVAL
from epiroam.core.results import settings_of
from epiroam.metapop.arrivals import LATER, SAME, SOONER, censored_quantile
from epiroam.metapop.spread import Spread
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart, Headline, Listing, Output, Section
from epiroam.report.chapters.shared.real_outbreak import (
    next_zones,
    score_findings,
    scores_section,
    today_findings,
    today_section,
)
from epiroam.report.charts.maps import ZoneMap
from epiroam.report.citations import GHANA

METHOD = f"A stochastic SEIR epidemic in zones that are joined by flows, after {GHANA}."
_ZONES_LISTED = 12
_MAX_POINTS = 400
_NOTABLE_FALL = 0.1  # in the chance of arrival; assumed


def output_of(result: Spread) -> Output:
    return Output.of(
        result,
        "Spread",
        _findings(result),
        [today_section(result), _section(result), scores_section(result)],
    )


def _named(result: Spread, table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(name=pl.Series(result._places.zones.names))


def _findings(result: Spread) -> list[str]:
    findings: list[str] = [Headline(_take_off(result)), Headline(result._periods)]
    findings += [*today_findings(result), *next_zones(result), *score_findings(result)]
    # A run that was cut off before it could take off is a slow outbreak, and stays in.
    outbreaks = result.runs.filter(~pl.col("died_out"))
    if outbreaks["took_off"].any() or outbreaks["still_rising"].any():
        findings += [*_final_size(result, outbreaks), *_order_of_arrival(result)]
    if result.arrival_delays is not None:
        findings += _against_the_baseline(_named(result, result.arrival_delays), result._baseline)
    return findings


def _final_size(result: Spread, outbreaks: pl.DataFrame) -> list[str]:
    last_day = settings_of(result)["days"]
    is_over = outbreaks["ended"].all()
    end = "the end" if is_over else f"day {last_day}"
    going_on = "" if is_over else ", when it is not over"
    or_immune = " or were immune" if settings_of(result)["immune"] else ""
    recovered = 100 * outbreaks["final_recovered"] / int(result._places.people.sum())
    text = (
        f"{_peak(outbreaks, last_day, result._day_0)} By {end}{going_on}, "
        f"{formatting.typical(recovered)} per cent have recovered{or_immune}."
    )
    if result.starting_state is not None:
        text += " That is if nobody changes their behaviour, and so is no forecast."
    if outbreaks.height < result.runs.height:
        text += f" That is of the {counted(outbreaks.height, 'run')} that did not die out."
    reached = formatting.typical(outbreaks["zones_reached"])
    return [
        Headline(text),
        f"By {end} it reaches {reached} of {counted(len(result._places), 'zone')}.",
    ]


def _take_off(result: Spread) -> str:
    settings = settings_of(result)
    runs = result.runs
    starts = [] if result.starting_state is None else ["the cases so far"]
    if settings["start"] is not None:
        zone = result._places.zones.names[result._places.position(settings["start"])]
        starts.append(f"{counted(settings['first_cases'], 'case')} in {quoted(zone)}")
    immune = f" and {100 * settings['immune']:g}% immune" if settings["immune"] else ""
    text = (
        f"From {' and '.join(starts)}, with R0 "
        f"{settings['r0']:g}{immune}, an outbreak takes off in {runs['took_off'].sum():,} of "
        f"{counted(runs.height, 'run')}"
    )
    if result.baseline_runs is not None:
        text += f", and in {result.baseline_runs['took_off'].sum():,} of the baseline's"
    undecided = int((~runs["took_off"] & ~runs["died_out"]).sum())
    if undecided:
        text += f". In {counted(undecided, 'run')}, day {settings['days']} is too early to tell"
    return f"{text}."


def _about(day: float | None, day_0: dt.date | None) -> str:
    if day is None or day_0 is None:
        return ""
    return f", about {formatting.day(day_0 + dt.timedelta(math.ceil(day)))}"


def _peak(outbreaks: pl.DataFrame, last_day: int, day_0: dt.date | None) -> str:
    days = np.where(outbreaks["still_rising"], np.inf, outbreaks["peak_day"])
    quantiles = [censored_quantile(days, share) for share in (0.5, *INTERVAL)]
    middle, lower, upper = (None if np.isinf(day) else float(day) for day in quantiles)
    size = formatting.typical(outbreaks["peak_size"])
    rising = int(outbreaks["still_rising"].sum())
    if not rising:
        day_range = formatting.interval(middle, lower, upper, "in 9 of 10 runs ")
        return f"It peaks on day {day_range}{_about(middle, day_0)}, with {size} people infectious."
    cut_off = (
        f"It was still rising when the run ended on day {last_day}, in {rising:,} of "
        f"{counted(outbreaks.height, 'run')}"
    )
    if middle is None:
        return f"{cut_off}, so the peak is not known. Up to then, {size} were infectious at once."
    return (
        f"{cut_off}. Half have peaked by day {formatting.number(middle)}, and at least "
        f"{size} people are infectious at the peak."
    )


def _in_order(result: Spread) -> pl.DataFrame:
    """Of an outbreak that is under way, only the zones that have had no case."""
    zones = _named(result, result.arrivals)
    if result.starting_state is not None:
        zones = zones.filter(result.starting_state["cases"] == 0)
    return zones.sort(
        "median_day", "chance", "zone", descending=[False, True, False], nulls_last=True
    )


def _order_of_arrival(result: Spread) -> list[str]:
    zones = _in_order(result)
    first = [
        f"{quoted(name)} (day {day:.0f}{_about(day, result._day_0)})"
        for name, day in zones.filter(pl.col("median_day") > 0).head(3)["name", "median_day"].rows()
    ]
    findings = [f"The first to be reached: {formatting.joined(first)}."] if first else []
    missed = zones.filter(pl.col("median_day").is_null())["name"]
    if len(missed):
        findings.append(
            f"Not reached in half of the outbreaks or more: {counted(len(missed), 'zone')}, "
            f"{listed(missed, 5)}."
        )
    return findings


def _against_the_baseline(delays: pl.DataFrame, baseline: str) -> list[str]:
    zones = delays.filter(pl.col("baseline_day").ne_missing(0) | pl.col("day").ne_missing(0))
    if zones.is_empty():
        return []
    if (zones["verdict"] == SAME).all():
        return [f"Against {baseline}, no day of arrival changes in any run."]
    later = zones.filter(verdict=LATER)
    sooner = zones.filter(verdict=SOONER)
    clear = [
        f"{how} in {part.height:,}"
        for how, part in [("clearly later, or never,", later), ("clearly sooner", sooner)]
        if part.height
    ]
    if not clear:
        return [f"Against {baseline}, the runs show no clear change in when any zone is reached."]
    findings = [
        f"Against {baseline}, arrival is {' and '.join(clear)} of {counted(zones.height, 'zone')}."
        f"{_typical_delay(zones, later.height - sooner.height)}{_longest_delay(later)}"
    ]
    fall = pl.col("baseline_chance") - pl.col("chance")
    spared = later.filter(fall >= _NOTABLE_FALL).sort(-fall, "zone")
    if spared.height:
        most = spared.row(0, named=True)
        findings.append(
            f"The chance of arrival falls by {100 * _NOTABLE_FALL:.0f} points or more in "
            f"{counted(spared.height, 'zone')}, most in {quoted(most['name'])}: from "
            f"{most['baseline_chance']:.0%} to {most['chance']:.0%}."
        )
    return findings


def _typical_delay(zones: pl.DataFrame, clear_direction: int) -> str:
    """Of the median zone, if the zones with a clear change bear its direction out."""
    delay = pl.col("day").fill_null(np.inf) - pl.col("baseline_day").fill_null(np.inf)
    middle = float(censored_quantile(zones.select(delay).to_series().to_numpy(), 0.5))
    if not middle * np.sign(clear_direction) > 0.5:
        return ""
    if np.isinf(middle):
        which = "scenario" if middle > 0 else "baseline"
        return f" In most runs of the {which}, the typical zone is not reached."
    days = counted(round(abs(middle)), "day")
    return f" The typical zone is reached {days} {LATER if middle > 0 else SOONER}."


def _longest_delay(later: pl.DataFrame) -> str:
    """None is the longest if some zone is not reached at all."""
    delayed = later.filter(pl.col("delay") > 0)
    if later["day"].has_nulls() or delayed.is_empty():
        return ""
    most = delayed.sort("delay", "zone").row(-1, named=True)
    days = formatting.estimate(most["delay"], most["lower"], most["upper"])
    return f" The longest delay is in {quoted(most['name'])}: {days} days."


def _days_of_arrival(row: dict[str, Any]) -> str:
    early, middle, late = (
        "not reached" if row[name] is None else formatting.number(row[name])
        for name in ("early_day", "median_day", "late_day")
    )
    return middle if early == late else f"{middle} ({early} to {late})"


def _section(result: Spread) -> Section:
    zone_map = ZoneMap(result._places.zones)
    infectious = result.curves.filter(compartment="I")
    stride = infectious["day"].n_unique() // _MAX_POINTS + 1
    lines = infectious.filter(pl.col("day") % stride == 0).select(
        "lower", "upper", series="scenario", x="day", y="people"
    )

    def mapped(title: str, caption: str, table: pl.DataFrame, value: pl.Expr, unit: str) -> Chart:
        return Chart(
            title, caption, zone_map.shaded(table.select("zone", value=value), unit, "not reached")
        )

    blocks: list[Chart | Listing] = [
        Chart(
            "Infectious people",
            "The median and the middle 90% of the outbreaks. From curves.csv.",
            charts.curves(lines, "day", "people"),
            wide=True,
        ),
        mapped(
            "Day of arrival",
            "By then half of the outbreaks have come; grey zones are reached by fewer. From "
            "arrivals.csv.",
            result.arrivals,
            pl.col("median_day"),
            "day",
        ),
        mapped(
            "Chance of arrival",
            "Runs that die out count too. From arrivals.csv.",
            result.arrivals,
            100 * pl.col("chance"),
            "per cent of runs",
        ),
    ]
    delays = result.arrival_delays
    if delays is not None:
        against = f"Against {result._baseline}"
        blocks += [
            mapped(
                "Delay in arrival",
                f"{against}; grey zones are mostly not reached, in one or both. From "
                "arrival_delays.csv.",
                delays,
                pl.col("delay"),
                "days later",
            ),
            mapped(
                "Fall in the chance of arrival",
                f"{against}. From arrival_delays.csv.",
                delays,
                100 * (pl.col("baseline_chance") - pl.col("chance")),
                "percentage points",
            ),
        ]
    lead = "The ranges show chance alone. R0, the flows and behaviour are taken as known."
    if result._day_0:
        lead += f" Day 0 is {formatting.day(result._day_0)}."
    return Section("Where it goes", lead, [*blocks, _first_zones(result)])


def _first_zones(result: Spread) -> Listing | None:
    rows = []
    for row in _in_order(result).head(_ZONES_LISTED).to_dicts():
        cells = {
            "Zone": row["name"],
            "Chance": f"{row['chance']:.0%}",
            "Day": _days_of_arrival(row),
        }
        if result._day_0:
            cells["Date"] = formatting.day(row["median_date"]) if row["median_date"] else ""
        rows.append(cells)
    caption = "The median day, and the middle 90% of the outbreaks."
    return Listing("The first zones", caption, pl.DataFrame(rows)) if rows else None
