"""The `sources` stage: fits every coupling, tests them on unseen periods, and reports on one."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import listed
from epiroam.core.parallel.executor import Executor
from epiroam.core.random import stream
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.coupling import tables
from epiroam.coupling.attribution import Attribution
from epiroam.coupling.epidemic import BY_DISTANCE, BY_FLOWS, NONE
from epiroam.coupling.holdout import Record, origins_of, record_of, with_flows
from epiroam.coupling.options import SourcesOptions
from epiroam.coupling.prediction import predictor_at
from epiroam.coupling.reading import Inputs, read_inputs
from epiroam.coupling.risk import Outlook
from epiroam.coupling.settings import SourcesSettings
from epiroam.coupling.verdicts import verdicts_on
from epiroam.inputs.formats.sources import Source

_QUIET_WEEKS_OF_A_SEASON = 8  # assumed


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CaseSources(Result):
    """`lower` and `upper` bound 90% intervals; `least` and `most` are the range over couplings.

    Attributes:
        source_models: `model, log_likelihood`; on unseen periods `wis, log_score, held_95,
            periods`; whether it is the one `reported`; its shares of all cases, and its weights.
        source_verdicts: `model, against, verdict, worse, wis_ratio, log_gain`, each with bounds,
            `split_gain, periods, reason`.
        sources: `zone, name, cases, plain_r, local_r, recent_r, elsewhere_share, imported_share`,
            with bounds; `own_share, population_share, background_share, exported_cases,
            main_source, main_source_share`. The share from elsewhere is the sum of the imported
            one, which has particular sources, and the one by population.
        source_links: `zone, rank, source, source_name, cases, share`, with bounds: each zone's
            three main sources.
        sources_by_model: `model, zone, local_r` and the four shares.
        zone_risk: `zone, name, rank, chance, least, most, chance_next_week`, for the zones without
            cases. `chance` is that of a first case within `weeks`.
        zone_risk_checks: `model, date, zones, reached, top, reached_in_top, expected, auc, brier`:
            how the ranking of that date turned out.
    """

    source_models: pl.DataFrame
    source_verdicts: pl.DataFrame
    sources: pl.DataFrame
    source_links: pl.DataFrame
    sources_by_model: pl.DataFrame
    zone_risk: pl.DataFrame
    zone_risk_checks: pl.DataFrame
    _inputs: Inputs
    _outlook: Outlook


@public(SourcesSettings)
def trace_sources(
    counts: Source,
    zones: Source,
    flows: Source | None = None,
    *,
    generation_time: Source | None = None,
    population_raster: Source | None = None,
    zone_lookup: Source | None = None,
    **options: Unpack[SourcesOptions],
) -> CaseSources:
    """Tell where each zone's cases come from, which zones are next, and whether flows help.

    Args:
        counts: Daily or weekly counts by zone, or a line list.
        zones: Polygons or points, with their populations.
        flows: Edge lists, daily tables, `Indicators` or matrices.
        generation_time: `(mean, sd)` in days, or a table of `day` and `p`. Or else set `disease`.
        population_raster: A GeoTIFF of people per pixel, if the zones have no populations.
        zone_lookup: For flows between smaller zones, a table of the zone of each.
    """
    began = time.perf_counter()
    settings = SourcesSettings.checked(options)
    messages = Messages()
    files = {
        "counts": counts,
        "zones": zones,
        "flows": flows,
        "generation_time": generation_time,
        "population_raster": population_raster,
        "zone_lookup": zone_lookup,
    }
    inputs = read_inputs(files, settings, messages)
    epidemic = inputs.epidemic
    quiet_weeks = settings.quiet_weeks or (_QUIET_WEEKS_OF_A_SEASON if epidemic.season else None)
    outlook = Outlook(epidemic, settings.weeks, quiet_weeks, inputs.had_cases)
    origins = origins_of(epidemic, inputs.fitted, settings.cutoffs, messages)
    with Executor(settings.threads) as executor:
        work, models = partial(_study, inputs, origins, outlook), epidemic.models
        done = executor.map(work, models, label="Fitting the couplings", expected=len(models))
        studies = dict(zip(models, done, strict=True))
    fits = {model: study.attribution for model, study in studies.items()}
    records = {model: study.record for model, study in studies.items() if study.record}
    scores = {model: record.scores for model, record in records.items()}
    verdicts = verdicts_on(scores, epidemic.unit, settings.seed)
    flows_lose = verdicts.filter("worse", model=BY_FLOWS, against=BY_DISTANCE).height
    shown = settings.coupling or (BY_DISTANCE if flows_lose else epidemic.models[-1])
    if silent := [inputs.names[zone] for zone in fits[shown].strangely_free()]:
        messages.warn(
            f"No case was reported where many were expected: {listed(silent, 8)}. A zone that does "
            "not report can hide the coupling of all others; leave it out with --exclude."
        )
    draws = {
        model: found.draws(tables.recent_periods(epidemic), stream(settings.seed, "draws", model))
        for model, found in fits.items()
        if found.weights is not None
    }
    generator = stream(settings.seed, "shares")
    links = tables.link_table(inputs, fits, shown, draws[shown], generator)
    return CaseSources(
        source_models=tables.model_table(fits, scores, draws, shown),
        source_verdicts=verdicts,
        sources=tables.zone_table(inputs, fits, shown, draws[shown], links, generator),
        source_links=links,
        sources_by_model=tables.zones_by_model(inputs, fits),
        zone_risk=_ranking(inputs, outlook, studies, shown),
        zone_risk_checks=outlook.checks({model: each.chances for model, each in records.items()}),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _inputs=inputs,
        _outlook=outlook,
        _provenance=Provenance("sources", settings, inputs.paths, time.perf_counter() - began),
    )


@dataclass(frozen=True)
class _Study:
    """All that is found of one coupling."""

    attribution: Attribution
    record: Record | None
    """None for flows that begin too late to be scored as the other models are."""
    chances: Floats
    """From the last period, as `Outlook.chances` gives them."""


def _study(inputs: Inputs, origins: list[int], outlook: Outlook, model: str) -> _Study:
    epidemic, last = inputs.epidemic, inputs.fitted[-1]
    can_be_scored = model != BY_FLOWS or with_flows(epidemic, origins) == origins
    return _Study(
        Attribution.fitted(epidemic, model, inputs.fitted),
        record_of(epidemic, model, origins, outlook) if can_be_scored else None,
        outlook.chances(predictor_at(epidemic, model, last), last),
    )


def _ranking(
    inputs: Inputs, outlook: Outlook, studies: dict[str, _Study], shown: str
) -> pl.DataFrame:
    coupled = np.array([study.chances[-1] for model, study in studies.items() if model != NONE])
    zones = pl.DataFrame({"zone": inputs.ids, "name": inputs.names})
    table = zones.filter(outlook.quiet(inputs.fitted[-1])).with_columns(
        chance=studies[shown].chances[-1],
        least=coupled.min(axis=0),
        most=coupled.max(axis=0),
        chance_next_week=studies[shown].chances[0],
    )
    ranked = table.sort("chance", descending=True, maintain_order=True)
    return ranked.insert_column(2, pl.int_range(1, pl.len() + 1).alias("rank"))
