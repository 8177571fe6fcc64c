"""Reads the inputs of `sources`, and lines them up by period and zone."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import gammainc

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.coupling.epidemic import BY_FLOWS, NEXT_WEEK, WEEK, Epidemic, Season
from epiroam.coupling.settings import SourcesSettings
from epiroam.coupling.zoning import Files, check_flow_dates, geography_of
from epiroam.inputs.delays.reading import described, read_timing
from epiroam.inputs.delays.settings import DiseaseSettings
from epiroam.inputs.geo.region_codes import chosen_regions
from epiroam.inputs.geo.zones import Zones
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.dates import weekly
from epiroam.inputs.timeseries.panel import Panel
from epiroam.inputs.timeseries.zone_matching import zone_positions
from epiroam.movement.places import read_places
from epiroam.nowcast.history import date_of, day_of
from epiroam.nowcast.late_reports import allow_for_late_reports

# All of these are assumed.
_WEEKS_FOR_WEEKLY = 16
_USUAL_GENERATION = 5.0, 3.0, 14  # mean, sd and longest, in days
_GENERATION_TAIL = 0.01
_SHARE_TO_SCALE = 0.3  # a count that is less complete says too little of its final size
_FEWEST_PERIODS = 2
_FEWEST_CASES = 20
_UNDER_WAY = 20  # cases in the first week or three days, which show that others came before


@dataclass(frozen=True)
class Inputs:
    """Arrays have the zones that are modelled, in order of id."""

    epidemic: Epidemic
    fitted: range
    ids: list[str]
    names: list[str]
    had_cases: BoolArray
    """Before the first period, as running totals show."""
    zones: Zones
    generation: str
    """In words."""
    paths: tuple[Path, ...]


def read_inputs(files: Files, settings: SourcesSettings, messages: Messages) -> Inputs:
    counts = read_counts(files["counts"], settings, settings, messages)
    counts.require_days_or_weeks("tracing sources")
    messages.understood("Counts", counts.source, counts.description)
    _warn_of_fractions(counts, messages)
    places = read_places(files["zones"], files.get("population_raster"), settings, messages)
    zones = places.zones
    label_of = _labels_by_zone(counts, zones, settings, messages)
    kept = _modelled_zones(label_of, counts, zones, settings, messages)
    labels = [label_of.get(zone) for zone in kept]
    table = _known_counts(counts, list(label_of.values()), settings, messages)
    days = _days_of_period(table, counts, settings)
    cases, ends = _by_period(table, labels, days, _has_only_cases(counts, settings))
    generation, in_words, timing_paths = _read_generation(files, days, settings, messages)
    geography, paths = geography_of(places, kept, files, settings, messages)
    if settings.coupling == BY_FLOWS and geography.travel is None:
        raise InputError("--coupling=flows needs flows.", "Give --flows.")
    epidemic = Epidemic(cases, ends, days, generation, geography, _season(settings))
    fitted = _fitted_periods(epidemic, settings, counts.source)
    before = "Predictions can only be tested once they begin."
    check_flow_dates(geography.travel, int(ends[fitted[0]]), int(ends[-1]), before, messages)
    _tell_of_periods(epidemic, fitted, messages)
    return Inputs(
        epidemic,
        fitted,
        [zones.ids[zone] for zone in kept],
        [zones.names[zone] for zone in kept],
        np.array([counts.earlier.get(label or "", 0) > 0 for label in labels]),
        zones,
        in_words,
        tuple(dict.fromkeys([*counts.paths, *paths, *timing_paths])),
    )


def _warn_of_fractions(counts: Panel, messages: Messages) -> None:
    positive = counts.table.filter(pl.col("count") > 0)["count"]
    if 2 * (positive.round(6) % 1 != 0).sum() > len(positive):
        messages.warn(
            f"Most values in {counts.source} are not whole numbers. The model needs cases as they "
            "were counted: rates make small zones large sources, and averages narrow the intervals."
        )


def _has_only_cases(counts: Panel, settings: SourcesSettings) -> bool:
    """Whether a zone and date without a row had no cases."""
    return settings.absent_days == "zero" or counts.is_line_list


def _labels_by_zone(
    counts: Panel, zones: Zones, settings: SourcesSettings, messages: Messages
) -> dict[int, str]:
    regions = chosen_regions(counts.regions, settings, counts.source)
    found = zone_positions(regions, zones, counts.source)
    if outside := [r.label for r, zone in zip(regions, found, strict=True) if zone is None]:
        cases = counts.table.filter(pl.col("group").is_in(outside))["count"].sum()
        fact = (
            f"{zones.source} lacks {counted(len(outside), 'region')} of the counts, with "
            f"{cases:,.0f} cases: {listed(outside, 8)}."
        )
        if not settings.drop_outside:
            raise InputError(
                fact,
                f"Spell them as the zones do ({listed(zones.ids, 3)}), or add them there. To leave "
                f"them out, set --exclude={quoted(outside[0])}, or --drop-outside for all.",
                counts.source,
            )
        messages.warn(f"{fact} They were left out.")
    return {zone: r.label for r, zone in zip(regions, found, strict=True) if zone is not None}


def _modelled_zones(
    label_of: dict[int, str],
    counts: Panel,
    zones: Zones,
    settings: SourcesSettings,
    messages: Messages,
) -> Ints:
    """Those with counts, and those that are known to have had no cases."""
    named = set(zone_positions(counts.regions, zones, counts.source))
    absent = [] if settings.region else [k for k in range(len(zones.ids)) if k not in named]
    meaning = settings.absent_zones or ("zero" if _has_only_cases(counts, settings) else None)
    fact = f"{counts.source} has nothing for {counted(len(absent), 'zone')}: "
    fact += f"{listed((zones.names[zone] for zone in absent), 8)}."
    if absent and meaning is None:
        messages.warn(f"{fact} They were left out. If they had no cases, set --absent-zones=zero.")
    elif absent:
        messages.note(f"{fact} They {'had no cases' if meaning == 'zero' else 'were left out'}.")
    kept = [*label_of, *(absent if meaning == "zero" else [])]
    return np.array(sorted(kept, key=lambda zone: zones.ids[zone]))


def _known_counts(
    counts: Panel, labels: list[str], settings: SourcesSettings, messages: Messages
) -> pl.DataFrame:
    """With the reports that are still to come."""
    is_wanted = pl.col("group").is_in(labels)
    reports = None if counts.reports is None else counts.reports.filter(is_wanted)
    wanted = replace(counts, table=counts.table.filter(is_wanted), reports=reports)
    table = allow_for_late_reports(wanted, settings, messages, until=settings.until).table
    if negative := table.filter(pl.col("count") < 0).height:
        messages.warn(f"Corrections took {counted(negative, 'count')} below 0.")
    complete = table.filter(pl.col("share") > _SHARE_TO_SCALE)
    return complete.with_columns(pl.col("count") / pl.col("share"))


def _days_of_period(table: pl.DataFrame, counts: Panel, settings: SourcesSettings) -> int:
    are_daily = counts.period.days == 1
    if settings.period == "day" and not are_daily:
        raise InputError(
            f"These are {counts.period.name} counts, so the model cannot step by day.",
            "Leave out --period.",
            counts.source,
        )
    if settings.period == "day" and settings.seasonal:
        raise InputError("The seasonal form steps by week.", "Leave out --period.")
    if settings.period or settings.seasonal or not are_daily:
        return 1 if settings.period == "day" else WEEK
    dates = table.filter(pl.col("date") >= (settings.since or pl.min("date")))["date"]
    return 1 if dates.n_unique() < _WEEKS_FOR_WEEKLY * WEEK else WEEK


def _by_period(
    table: pl.DataFrame, labels: list[str | None], days: int, has_only_cases: bool
) -> tuple[Floats, Ints]:
    """The cases and the last day of each whole period. A label of None had no cases."""
    weekday = weekly.own_weekday(table)
    weekday = weekly.fitting_weekday(table) if weekday is None else weekday
    ends = weekly.week_ends(table, weekday, weeks_after=1)
    weeks = weekly.Weeks([label for label in labels if label is not None], ends).enter(table)
    named = np.array([label is not None for label in labels])
    daily = np.zeros((len(labels), WEEK * len(ends)))
    daily[named] = weeks.days()
    reported = np.flatnonzero(~np.isnan(daily[named]).all(axis=0))
    if has_only_cases:
        daily = np.nan_to_num(daily)
    daily[:, : reported[0]] = daily[:, reported[-1] + 1 :] = np.nan
    cases = daily.reshape(len(labels), -1, days).sum(axis=2).T.round(6)
    last_days = ends[0] - WEEK + days * np.arange(1, len(cases) + 1)
    whole = np.flatnonzero(~np.isnan(cases[:, named]).all(axis=1))
    rows = slice(whole[0], whole[-1] + 1) if len(whole) else slice(0)
    return np.ascontiguousarray(np.where(cases < 0, np.nan, cases)[rows]), last_days[rows]


def _read_generation(
    files: Files, days: int, settings: SourcesSettings, messages: Messages
) -> tuple[Floats, str, tuple[Path, ...]]:
    """By period of lag, from 1; and in words."""
    paths: tuple[Path, ...] = ()
    if settings.disease or files.get("generation_time") is not None:
        timing = read_timing(files, DiseaseSettings(disease=settings.disease), settings, messages)
        lags = timing.generation.stretched(1 / days).trimmed(_GENERATION_TAIL).p
        # What falls within a case's own period can only be put down to the one before.
        shares = np.append(lags[:2].sum(), lags[2:])
        text = f"{described(timing.generation, 0)}; {timing.generation_source}"
        paths = timing.paths
    elif days == WEEK:
        shares, text = NEXT_WEEK, "one week; assumed"
    else:
        mean, sd, longest = _USUAL_GENERATION
        shares = np.diff(gammainc((mean / sd) ** 2, np.arange(0.5, longest + 1) * mean / sd**2))
        text = f"mean {mean:g} days, sd {sd:g}; assumed"
    hint = ". To change it, set --disease or --generation-time" * text.endswith("; assumed")
    messages.understood("Generation time", "", text + hint)
    return shares / shares.sum(), text, paths


def _season(settings: SourcesSettings) -> Season | None:
    if settings.seasonal:
        return Season(settings.season_weeks, settings.harmonics, settings.trend)
    if settings.model_fields_set & {"harmonics", "trend", "season_weeks"}:
        raise InputError(
            "--harmonics, --trend and --season-weeks belong to the seasonal form.",
            "Set --seasonal, or leave them out.",
        )
    return None


def _fitted_periods(epidemic: Epidemic, settings: SourcesSettings, source: str) -> range:
    """In the renewal form, from the one after the first case: nothing explains that case."""
    first = (
        1 if epidemic.season else 1 + int(np.argmax(np.append(epidemic.filled.any(axis=1), True)))
    )
    if not epidemic.season and np.nansum(epidemic.cases[: epidemic.recent]) >= _UNDER_WAY:
        first = max(first, epidemic.lead_in)  # or unseen infectors would raise every R
    if settings.since:
        first = max(first, int(np.searchsorted(epidemic.ends, day_of(settings.since))))
    fitted = range(first, len(epidemic.ends))
    cases = np.nansum(epidemic.explicable[first:])
    # A year of counts has one week less to fit.
    needed = int(epidemic.season.weeks) - 1 if epidemic.season else _FEWEST_PERIODS
    if len(fitted) < needed or cases < _FEWEST_CASES:
        other = "leave out --seasonal" if epidemic.season else "set --period=day for daily ones"
        raise InputError(
            f"There are {counted(len(fitted), f'whole {epidemic.unit}')} with {cases:,.0f} cases "
            f"to fit, and the model needs {needed} with {_FEWEST_CASES}.",
            f"Give more counts, or {other}. Check --since and --until. If days without a row had "
            "no cases, set --absent-days=zero.",
            source,
        )
    return fitted


def _tell_of_periods(epidemic: Epidemic, fitted: range, messages: Messages) -> None:
    first, last = (date_of(int(epidemic.ends[k])) for k in (fitted[0], -1))
    form = "endemic-epidemic" if epidemic.season else "renewal"
    span = f"{'ending ' * (epidemic.days == WEEK)}{first} to {last}"
    text = f"the {form} form, on {counted(len(fitted), epidemic.unit)} {span}"
    messages.understood("Model", "", text)
    cases = epidemic.cases[max(fitted.start - epidemic.lead_in, 0) :]
    if unknown := int(np.isnan(cases).sum()):
        messages.warn(
            f"Nothing is known of {unknown:,} of {cases.size:,} counts by zone and "
            f"{epidemic.unit}. Such a count is not fitted, and infects as the zone's last known "
            "one did, if any. If days without a row had no cases, set --absent-days=zero."
        )
    is_long = len(epidemic.ends) * epidemic.days > 700
    if not epidemic.season and is_long and (np.nansum(cases, axis=1) == 0).mean() > 0.1:
        messages.warn("The disease comes and goes over the years. --seasonal may suit it better.")
