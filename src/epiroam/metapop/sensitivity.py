"""Does the way records were aggregated change the simulated epidemic? After Gibbs et al. 2023."""

import os
import time
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.flows.reading import Flows, choose_method
from epiroam.inputs.formats.sources import Source
from epiroam.metapop import contrasts
from epiroam.metapop.grid import Cell, run_grid, runs_table
from epiroam.metapop.observed.periods import with_periods
from epiroam.metapop.options import SensitivityOptions
from epiroam.metapop.outcomes import is_cut_short
from epiroam.metapop.settings import SensitivitySettings
from epiroam.movement.fitting import fit_metrics, fit_model, without_same_centres
from epiroam.movement.network import build_network, statistics
from epiroam.movement.places import Places, read_flows_among, read_places

CHECKPOINT = "unfinished-grid"
_USUAL_METHODS, _USUAL_STARTS = ["sequential", "all_pairs"], 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sensitivity(Result):
    """The grid's outcomes. As in the paper, intervals here hold 95%.

    Attributes:
        choices: `choice, model, outcome, effect, lower, upper, verdict, note`. An `effect` of 0.2
            means that changing the choice typically moves the outcome by 20%.
        differences: `method, against, model, r0, start, outcome, runs, mean, mean_against,
            difference, lower, upper, p, note`. `start` is a zone, or "all" for the chosen ones
            pooled. Where a difference is null, the note says why.
        arrival_order: `method, against, model, r0, start, outcome, zones, spearman`, for
            the chosen first zones.
        grid_runs: `method, model, r0, start` and the columns of `Spread.runs`.
        grid_networks: `method, model, connections, trips, mean_degree, density` and each model's
            goodness of fit.
    """

    choices: pl.DataFrame
    differences: pl.DataFrame
    arrival_order: pl.DataFrame
    grid_runs: pl.DataFrame
    grid_networks: pl.DataFrame
    _places: Places


@public(SensitivitySettings)
def compare_methods(
    flows: Source,
    *,
    zones: Source,
    population_raster: str | os.PathLike[str] | None = None,
    zone_lookup: Source | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Unpack[SensitivityOptions],
) -> Sensitivity:
    """Simulate every combination of aggregation, movement model, R0 and first zone.

    Args:
        flows: A table with a `method` column, or `Indicators`; or a file for each.
        zones: Polygons or points, with a population unless there is a raster.
        population_raster: A GeoTIFF of people per pixel, such as WorldPop's.
        zone_lookup: For flows between smaller zones: a table of the zone of each.
        checkpoint: A folder in which finished parts are kept until the grid is done, so that an
            interrupted one resumes.
    """
    began = time.perf_counter()
    settings, messages = SensitivitySettings.checked(options), Messages()
    settings, periods = with_periods(settings, messages)
    messages.note(periods)
    if not settings.first_cases:
        raise InputError("Nobody is ever infected.", "Raise --first-cases.")
    places = read_places(zones, population_raster, settings, messages)
    starts = list(dict.fromkeys(map(places.position, settings.start)))
    starts = starts or _from_large_to_small(places)
    by_method = read_flows_among(places, flows, zone_lookup, settings, messages, file_each=True)
    found = _aggregations(by_method, settings, messages)
    networks, described = _networks(found, places, settings, messages)
    cells = _cells(list(networks), starts, len(places), settings)
    folder = None if checkpoint is None else Path(checkpoint)
    summaries = run_grid(networks, cells, places, settings, folder, messages)

    runs = runs_table(summaries, places)
    first = found[0].method
    ids = [places.zones.ids[k] for k in starts]
    short = is_cut_short(runs, runs["r0"].to_numpy(), places, settings.days)
    marked = runs.with_columns(cut_short=short)
    chosen = marked.filter(pl.col("start").is_in(ids))
    if short.any():
        messages.warn(
            f"By day {settings.days}, {counted(int(short.sum()), 'run')} may not have peaked. "
            "Where such runs are many, the verdicts leave them out, and differences that they "
            "could turn are withheld. Raise --days."
        )
    used = settings.model_copy(
        update={"start": tuple(ids), "methods": tuple(each.method for each in found)}
    )
    return Sensitivity(
        choices=contrasts.choices(chosen),
        differences=pl.concat(
            [contrasts.t_tests(chosen, first, False), contrasts.t_tests(marked, first, True)]
        ),
        arrival_order=contrasts.arrival_order(
            {c: s for c, s in summaries.items() if c.start in starts}, first, places, settings.days
        ),
        grid_runs=runs,
        grid_networks=described,
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _places=places,
        _provenance=Provenance(
            "sensitivity", used, found[0].paths + places.paths, time.perf_counter() - began
        ),
    )


def _cells(
    networks: list[tuple[str, str]], starts: list[int], zones: int, settings: SensitivitySettings
) -> list[Cell]:
    """All combinations for the chosen first zones; then the other zones, for the map."""
    r0s = list(dict.fromkeys(settings.r0))
    others = sorted(set(range(zones)) - set(starts)) if settings.map_runs else []
    cells = [
        Cell(*key, r0, zone, settings.runs) for key, r0, zone in product(networks, r0s, starts)
    ]
    return cells + [
        Cell(method, model, r0, zone, settings.map_runs)
        for (method, model), r0, zone in product(networks, r0s, others)
        if settings.map_all or (model, r0) == (settings.models[0], max(r0s))
    ]


def _from_large_to_small(places: Places) -> list[int]:
    ranks = np.unique(np.linspace(0, len(places) - 1, _USUAL_STARTS).round().astype(int))
    return [int(zone) for zone in np.argsort(-places.people, kind="stable")[ranks]]


def _aggregations(
    found: dict[str, Flows], settings: SensitivitySettings, messages: Messages
) -> list[Flows]:
    """On the dates that all of them have."""
    names = settings.methods or (_USUAL_METHODS if set(_USUAL_METHODS) <= set(found) else found)
    chosen = [choose_method(found, name, "", messages) for name in dict.fromkeys(names)]
    if len(chosen) < 2:
        messages.warn(
            f"There is one aggregation, {listed(names)}, so only the other choices are compared. "
            'Give a "method" column, or a file for each.'
        )
    shared = sorted(set.intersection(*(set(each.dates) for each in chosen)))
    if not shared and any(each.dates for each in chosen):
        raise InputError(
            "The aggregations have no date in common.", "Give the same days.", chosen[0].source
        )

    def on_shared_dates(flows: Flows) -> Flows:
        kept = [day for day, date in enumerate(flows.dates) if date in shared]
        table = flows.table.filter(pl.col("day").is_in(kept))
        return replace(
            flows,
            dates=shared,
            table=table.with_columns(pl.col("day").replace(kept, range(len(kept)))),
        )

    return [each if each.dates == shared else on_shared_dates(each) for each in chosen]


def _networks(
    found: list[Flows], places: Places, settings: SensitivitySettings, messages: Messages
) -> tuple[dict[tuple[str, str], Floats], pl.DataFrame]:
    networks: dict[tuple[str, str], Floats] = {}
    rows: list[dict[str, Any]] = []
    for flows in found:
        network = build_network(flows, len(places), settings.average, messages)
        if set(settings.models) != {"observed"}:
            network = without_same_centres(network, places, messages)
        observed = network.observed()
        rows.append({"method": flows.method, "model": "observed"} | statistics(network.mean))
        for model in dict.fromkeys(settings.models):
            if model == "observed":
                networks[flows.method, model] = np.nan_to_num(network.mean)
                if flows.has_withheld:
                    messages.warn(
                        f"Flows of {quoted(flows.method)} below {flows.suppressed_below} were "
                        'withheld, and count as none in the model "observed", so far zones are '
                        "reached late or never there."
                    )
                continue
            try:
                modelled = fit_model(model, network, places, settings).flows
            except InputError as error:
                cause = f"For {quoted(model)} on {quoted(flows.method)}: {error.cause}"
                raise InputError(cause, error.remedy, flows.source) from None
            networks[flows.method, model] = modelled
            fit = fit_metrics(np.round(network.mean[observed]), modelled[observed])
            rows.append(
                {"method": flows.method, "model": model} | statistics(np.floor(modelled)) | fit
            )
    return networks, pl.DataFrame(rows, infer_schema_length=None)
