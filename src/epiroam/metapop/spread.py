"""Simulates an outbreak many times, and says where it goes and when."""

import datetime as dt
import os
import time
from dataclasses import dataclass
from itertools import compress
from typing import Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import counted, listed
from epiroam.core.parallel.executor import Executor
from epiroam.core.random import INTERVAL, stream
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.flows.reading import choose_method
from epiroam.inputs.formats.sources import Source
from epiroam.metapop.arrivals import arrivals_table, delays_table
from epiroam.metapop.day_kernels import ARRIVAL_LEVELS, NEVER
from epiroam.metapop.engines import Engine, build_engine
from epiroam.metapop.observed.outbreak import Outbreak, read_outbreak, require_a_start
from epiroam.metapop.observed.periods import with_periods
from epiroam.metapop.observed.today import before_any_case
from epiroam.metapop.options import SpreadOptions
from epiroam.metapop.outcomes import OUTCOMES, Replicate, is_cut_short
from epiroam.metapop.scenarios import schedules_of, with_day_0
from epiroam.metapop.settings import SpreadSettings
from epiroam.movement.places import Places, read_flows_among, read_places

_CURVES_KEPT = 1000
_NAMES = "scenario", "baseline"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Spread(Result):
    """Days count from 0. A zone is reached when it first has an infectious person.

    If day 0 has a date, `runs` also has `peak_date`, `curves` has `date`, and `arrivals` has
    `early_date, median_date, late_date`.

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
            are null if fewer ever do. Compare zones by these. `chance_by_day_7`, `_14` and `_28`
            are the shares of all runs that have reached it by then.
        baseline_runs: Like `runs`, with the same random numbers, under the usual flows and without
            changes; None if that would be the same.
        arrival_delays: `zone, baseline_chance, baseline_day, day, delay, lower, upper, chance,
            share_later, share_sooner, verdict`; None likewise. The days are medians over the pairs
            of runs in which either reaches the zone, and null for "not reached". `delay` is their
            difference, with a 90% interval.
        starting_state: `zone, population, cases, exposed, infectious, immune`: the reported cases
            so far, and the mean state on day 0 that follows; None without `counts`.
        arrival_scores: `predictor, zones, spearman, lower, upper, gain, gain_lower, gain_upper,
            verdict`: how well each order fits the observed one, and by how much that of `spread`
            fits better, with 90% intervals; None without `arrivals`.
        observed_arrivals: `zone, first_date, observed_rank`, and the rank that each predictor
            gives, for the zones that were scored; None likewise.
    """

    runs: pl.DataFrame
    curves: pl.DataFrame
    arrivals: pl.DataFrame
    baseline_runs: pl.DataFrame | None
    arrival_delays: pl.DataFrame | None
    starting_state: pl.DataFrame | None
    arrival_scores: pl.DataFrame | None
    observed_arrivals: pl.DataFrame | None
    _places: Places
    _baseline: str
    _periods: str
    _day_0: dt.date | None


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
    counts: Source | None = None,
    arrivals: Source | None = None,
    **options: Unpack[SpreadOptions],
) -> Spread:
    """Run a stochastic SEIR epidemic over zones that are joined by flows, after Gibbs et al. 2023.

    Args:
        flows: Edge lists, daily tables, `Indicators`, `MovementFit.filled_flows`, square
            matrices or undirected pairs, in people a day.
        zones: Polygons or points, with a population unless there is a raster.
        population_raster: A GeoTIFF of people per pixel, such as WorldPop's.
        zone_lookup: For flows between smaller zones: a table of the zone of each.
        counts: Cases by zone so far, to start from in place of `start`.
        arrivals: Each zone's first date, or counts by zone, to score the order of arrival on.
    """
    began = time.perf_counter()
    settings, messages = SpreadSettings.checked(options), Messages()
    settings, periods = with_periods(settings, messages)
    require_a_start(counts, arrivals, settings)
    places = read_places(zones, population_raster, settings, messages, all_pairs=False)
    outbreak = read_outbreak(counts, arrivals, places, settings, messages)
    if pairs := places.coincident():
        messages.warn(
            f"These zones have the same centre, so the map hides one: {listed(pairs, 6)}."
        )
    usual = "home_based" if settings.travel == "commuting" else "sequential"
    by_method = read_flows_among(places, flows, zone_lookup, settings, messages)
    found = choose_method(by_method, settings.method, usual, messages)
    found, day_0 = with_day_0(found, outbreak, settings)
    main, baseline, described = schedules_of(found, outbreak, day_0, settings, messages)
    contest = outbreak.contest(found, main, settings.arrival_cases)
    engines = [build_engine(places, each, settings, messages) for each in (main, baseline) if each]
    with Executor(settings.threads, settings.cluster) as executor:
        own, *others = (
            _ensemble(engine, name, outbreak, settings, executor)
            for engine, name in zip(engines, _NAMES, strict=False)
        )
    cut_short = int(is_cut_short(own.runs, settings.r0, places, settings.days).sum())
    if cut_short:
        runs = counted(cut_short, "run")
        messages.warn(f"By day {settings.days}, {runs} may not have peaked. Raise --days.")
    first_date = settings.first_date if outbreak.today else day_0
    used = settings.model_copy(update={"first_date": first_date, "method": found.method or None})
    # One set of runs for both, or a measure that ends most outbreaks is judged by the worst.
    outbreaks = ~np.all([each.runs["died_out"].to_numpy() for each in (own, *others)], axis=0)
    outbreaks |= not outbreaks.any()
    ids = list(places.zones.ids)
    delays = None
    if others:
        rng = stream(settings.seed, "resampling")
        delays = delays_table(ids, own.arrivals[0], others[0].arrivals[0], settings.days, rng)
    curves = pl.concat(
        _bands(name, each.curves, outbreaks)
        for name, each in zip(_NAMES, (own, *others), strict=False)
    )
    reached = arrivals_table(ids, own.arrivals[0], own.arrivals[1], outbreaks, settings.days)
    scores = ranks = None
    if contest:
        days = own.arrivals[int(settings.arrival_cases >= ARRIVAL_LEVELS[1])]
        scores, ranks = contest.scored(days, outbreaks, stream(settings.seed, "zones"), messages)
    return Spread(
        runs=_with_dates(own.runs, day_0, "peak_day"),
        curves=_with_dates(curves, day_0, "day"),
        arrivals=_with_dates(reached, day_0, "early_day", "median_day", "late_day"),
        baseline_runs=_with_dates(others[0].runs, day_0, "peak_day") if others else None,
        starting_state=outbreak.today.table(places) if outbreak.today else None,
        arrival_scores=scores,
        observed_arrivals=ranks,
        arrival_delays=delays,
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _places=places,
        _baseline=described,
        _periods=periods,
        _day_0=day_0,
        _provenance=Provenance(
            "spread", used, found.paths + places.paths + outbreak.paths, time.perf_counter() - began
        ),
    )


def _with_dates(table: pl.DataFrame, day_0: dt.date | None, *days: str) -> pl.DataFrame:
    if day_0 is None:
        return table
    return table.with_columns(
        (day_0 + pl.duration(days=pl.col(name).ceil().cast(pl.Int64))).alias(
            name.replace("day", "date")
        )
        for name in days
    )


def _ensemble(
    engine: Engine, name: str, outbreak: Outbreak, settings: SpreadSettings, executor: Executor
) -> _Ensemble:
    rows, arrivals = [], []
    curves: list[Ints] = []
    start, today, people, immune = outbreak.start, outbreak.today, engine.people, settings.immune

    def simulate(run: int) -> Replicate:
        # Common random numbers: scenario and baseline are one until a change sets them apart.
        rng = stream(settings.seed, "scenario", run)
        state = today.draw(people, rng) if today else before_any_case(people, immune)
        return engine.run(settings.r0, start, rng, state)

    replicates = executor.map(
        simulate,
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
