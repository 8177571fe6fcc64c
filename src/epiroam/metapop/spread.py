"""Simulates an outbreak from one zone many times, and says where it goes and when."""

import datetime as dt
import os
import time
from dataclasses import dataclass
from itertools import compress
from typing import Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import InputError, counted, listed
from epiroam.core.parallel.executor import Executor
from epiroam.core.random import INTERVAL, stream
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.flows.reading import Flows, choose_method
from epiroam.inputs.formats.sources import Source
from epiroam.metapop import schedule
from epiroam.metapop.arrivals import arrivals_table, delays_table
from epiroam.metapop.changes import parse_change
from epiroam.metapop.day_kernels import NEVER
from epiroam.metapop.engines import Engine, build_engine
from epiroam.metapop.options import SpreadOptions
from epiroam.metapop.outcomes import OUTCOMES, is_cut_short
from epiroam.metapop.schedule import Schedule
from epiroam.metapop.settings import SpreadSettings
from epiroam.movement.network import build_network
from epiroam.movement.places import Places, read_flows_among, read_places

_CURVES_KEPT = 1000
_NAMES = "scenario", "baseline"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Spread(Result):
    """Days count from 0. A zone is reached when it first has an infectious person.

    Attributes:
        runs: `run, peak_day, peak_size, length, arrival_1, arrival_5, final_recovered,
            zones_reached, took_off, died_out, ended, still_rising, restricted_arrival_1,
            restricted_arrival_5`.
        curves: `scenario, day, compartment, people, lower, upper`: the median and the middle 90%
            of the outbreaks among the first 1,000 runs. A run counts as one unless it died out,
            and its baseline too.
        arrivals: `zone, chance, day, lower, upper, chance_5, day_5, early_day, median_day,
            late_day`. The first days are those of the runs that reach the zone, or 5 infectious
            people there. By the last three, 5%, 50% and 95% of the outbreaks have reached it; they
            are null if fewer ever do. Compare zones by these.
        baseline_runs: Like `runs`, with the same random numbers, under the usual flows and without
            changes; None if that would be the same.
        arrival_delays: `zone, baseline_chance, baseline_day, day, delay, lower, upper, chance,
            share_later, share_sooner, verdict`; None likewise. The days are medians over the pairs
            of runs in which either reaches the zone, and null for "not reached". `delay` is their
            difference, with a 90% interval.
    """

    runs: pl.DataFrame
    curves: pl.DataFrame
    arrivals: pl.DataFrame
    baseline_runs: pl.DataFrame | None
    arrival_delays: pl.DataFrame | None
    _places: Places
    _baseline: str


@dataclass(frozen=True)
class _Ensemble:
    runs: pl.DataFrame
    curves: list[Ints]
    """Of the first runs."""
    arrivals: Floats
    """`[level, run, zone]`, infinite if never."""


@public(SpreadSettings)
def simulate_spread(
    flows: Source,
    *,
    zones: Source,
    population_raster: str | os.PathLike[str] | None = None,
    zone_lookup: Source | None = None,
    **options: Unpack[SpreadOptions],
) -> Spread:
    """Run a stochastic SEIR epidemic over zones that are joined by flows, after Gibbs et al. 2023.

    Args:
        flows: Edge lists, daily tables, `Indicators`, `MovementFit.filled_flows`, square
            matrices or undirected pairs, in people a day.
        zones: Polygons or points, with a population unless there is a raster.
        population_raster: A GeoTIFF of people per pixel, such as WorldPop's.
        zone_lookup: For flows between smaller zones: a table of the zone of each.
    """
    began = time.perf_counter()
    settings, messages = SpreadSettings.checked(options), Messages()
    places = read_places(zones, population_raster, settings, messages)
    start = places.position(settings.start)
    if pairs := places.coincident():
        messages.warn(
            f"These zones have the same centre, so the map hides one: {listed(pairs, 6)}."
        )
    usual = "home_based" if settings.travel == "commuting" else "sequential"
    by_method = read_flows_among(places, flows, zone_lookup, settings, messages)
    found = choose_method(by_method, settings.method, usual, messages)
    if found.numbered and settings.first_date:
        found = found.dated_from(settings.first_date)
    first_date = settings.first_date or (None if found.numbered else next(iter(found.dates), None))
    main, baseline, described = _schedules(found, places, first_date, settings, messages)
    engines = [build_engine(places, each, settings, messages) for each in (main, baseline) if each]
    with Executor(settings.threads, settings.cluster) as executor:
        own, *others = (
            _ensemble(engine, name, start, settings, executor)
            for engine, name in zip(engines, _NAMES, strict=False)
        )
    cut_short = int(is_cut_short(own.runs, settings.r0, places, settings.days).sum())
    if cut_short:
        runs = counted(cut_short, "run")
        messages.warn(f"By day {settings.days}, {runs} may not have peaked. Raise --days.")
    used = settings.model_copy(update={"first_date": first_date, "method": found.method or None})
    # One set of runs for both, or a measure that ends most outbreaks is judged by the worst.
    outbreaks = ~np.all([each.runs["died_out"].to_numpy() for each in (own, *others)], axis=0)
    outbreaks |= not outbreaks.any()
    ids = list(places.zones.ids)
    delays = None
    if others:
        rng = stream(settings.seed, "resampling")
        delays = delays_table(ids, own.arrivals[0], others[0].arrivals[0], settings.days, rng)
    return Spread(
        runs=own.runs,
        curves=pl.concat(
            _bands(name, each.curves, outbreaks)
            for name, each in zip(_NAMES, (own, *others), strict=False)
        ),
        arrivals=arrivals_table(ids, own.arrivals[0], own.arrivals[1], outbreaks),
        baseline_runs=others[0].runs if others else None,
        arrival_delays=delays,
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _places=places,
        _baseline=described,
        _provenance=Provenance(
            "spread", used, found.paths + places.paths, time.perf_counter() - began
        ),
    )


def _schedules(
    flows: Flows,
    places: Places,
    first_date: dt.date | None,
    settings: SpreadSettings,
    messages: Messages,
) -> tuple[Schedule, Schedule | None, str]:
    """The scenario, what it is set against, and that in words."""
    size = len(places)
    days = settings.days
    changes = [parse_change(text, places.position, first_date, days) for text in settings.change]
    imports = [change for change in changes if change.kind == "import"]
    if not settings.first_cases and not imports:
        raise InputError(
            "Nobody is ever infected.", "Raise --first-cases, or import some with --change."
        )
    if settings.baseline and (flows.numbered or not flows.dates):
        remedy = "Date their first day with --first-date." if flows.dates else "Leave it out."
        raise InputError("--baseline names dates, and the flows have none.", remedy, flows.source)
    changing = settings.daily and len(flows.dates) > 1
    dated_from = (first_date or flows.dates[0]) if changing else None
    daily = _daily_flows(flows, size, dated_from, settings, messages)
    main = Schedule(daily, changes, size)
    if len(changes) > len(imports) and not settings.baseline:
        return main, Schedule(daily, imports, size), "the same flows without the changes"
    if not (changing or settings.baseline):
        return main, None, ""
    first, last = settings.baseline or schedule.busiest_weeks(flows)
    usual = schedule.steady(schedule.mean_between(flows, size, first, last), days)
    which = "" if settings.baseline else ", their busiest weeks"
    period = f"{flows.day_name(first)} to {flows.day_name(last)}"
    return main, Schedule(usual, imports, size), f"the mean flows of {period}{which}"


def _daily_flows(
    flows: Flows,
    size: int,
    dated_from: dt.date | None,
    settings: SpreadSettings,
    messages: Messages,
) -> schedule.DailyFlows:
    """The flows by their dates, or their mean if `dated_from` is None."""
    if dated_from:
        daily = schedule.day_by_day(flows, size, dated_from, settings.days)
        messages.note(
            f"Flows follow their dates from {flows.day_name(dated_from)}. A day without data keeps "
            f"the latest flows, and after {flows.day_name(flows.dates[-1])} the mean of the last "
            "four weeks holds."
        )
    else:
        # Daily flows and the baseline take a pair without a row as zero, so their mean does too.
        mean = build_network(flows, size, settings.average or "all_days", messages).mean
        daily = schedule.steady(np.nan_to_num(mean), settings.days)
    if flows.has_withheld:
        messages.warn(
            f"Flows below {flows.suppressed_below} were withheld and count as none, so far zones "
            "are reached late or never. `movement` estimates them, in filled_flows.csv."
        )
    return daily


def _ensemble(
    engine: Engine, name: str, start: int, settings: SpreadSettings, executor: Executor
) -> _Ensemble:
    rows, arrivals = [], []
    curves: list[Ints] = []
    # Common random numbers: scenario and baseline are one until a change sets them apart.
    replicates = executor.map(
        lambda run: engine.run(settings.r0, start, stream(settings.seed, "scenario", run)),
        range(settings.runs),
        label=f"Simulating the {name}",
        expected=settings.runs,
    )
    for run in replicates:
        rows.append(run.outcomes())
        arrivals.append(run.arrivals.astype(np.int16))
        if len(curves) < _CURVES_KEPT:
            curves.append(run.curves)
    runs = pl.DataFrame(rows, OUTCOMES).select(pl.int_range(1, pl.len() + 1).alias("run"), pl.all())
    days = np.stack(arrivals, axis=1)
    return _Ensemble(runs, curves, np.where(days == NEVER, np.float32("inf"), days))


def _bands(name: str, curves: list[Ints], outbreaks: BoolArray) -> pl.DataFrame:
    kept = np.array(list(compress(curves, outbreaks)) or curves)
    active = np.flatnonzero(kept[:, :, 1:3].any(axis=(0, 2)))
    days = active.max(initial=0) + 2
    lower, middle, upper = np.quantile(kept[:, :days], [INTERVAL[0], 0.5, INTERVAL[1]], axis=0)
    return pl.concat(
        pl.DataFrame(
            {
                "scenario": name,
                "day": np.arange(len(middle)),
                "compartment": kind,
                "people": middle[:, k],
                "lower": lower[:, k],
                "upper": upper[:, k],
            }
        )
        for k, kind in enumerate("SEIR")
    )
