"""Describes a network of flows, and fits and ranks the movement models."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack, get_args

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.parallel.executor import Executor
from epiroam.core.random import stream
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.flows.reading import choose_method
from epiroam.inputs.formats.sources import Source
from epiroam.movement import fitting
from epiroam.movement.estimation import Estimate
from epiroam.movement.filling import SMALLEST_LISTED, filled_table
from epiroam.movement.network import FlowNetwork, build_network, distance_kernels, statistics
from epiroam.movement.options import MovementOptions
from epiroam.movement.places import Places, read_flows_among, read_places
from epiroam.movement.posterior import sample_posterior
from epiroam.movement.settings import MOST_ZONES_CONSTRAINED, ModelName, MovementSettings

OBSERVED, FILLED = "observed", "filled"
_PARAMETERS = ["log_theta", "omega1", "omega2", "gamma", "delta_km", "tau", "dispersion"]
_CONSTRAINED = "production", "doubly"
_MOST_R_HAT = 1.01  # Vehtari et al. 2021
_MATERIAL_SHARE = 0.05  # of the trips shown; assumed
_FEWEST_PAIRS_PER_FOLD = 4  # assumed
_PARAMETER_COLUMNS = {"parameter": str, "estimate": float, "lower": float, "upper": float}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MovementFit(Result):
    """A network and its models. Flows are people a day.

    Attributes:
        fits: One row a model: its parameters; `rmse, mape, r2, r2_package, cpc` over the observed
            pairs; the same as `cv_rmse, cv_cpc` on held-out pairs; and its `rank` by that.
        movement_parameters: `model, parameter, estimate, lower, upper`, with robust 90% intervals.
            With `mcmc` also the posterior's mean and interval, `r_hat` and `effective_draws`.
        mean_flows: `origin, destination, people, lower, upper, released_days` as observed.
        modelled_flows: `model, origin, destination, people`, for flows of 0.01 or more.
        filled_flows: `origin, destination, people, lower, upper, basis`, between zones. Measured
            flows are kept, and the best model helps with the rest. `basis` is measured,
            partly withheld, withheld or left empty; estimates under 0.01 have no row.
        networks: `network, connections, trips, mean_degree, density`. Modelled flows are first cut
            to whole people.
        zone_flows: `zone, population, outflow, inflow, out_degree, in_degree` as observed.
        distance_kernels: `network, from_km, to_km, pairs, trips, share`.
    """

    fits: pl.DataFrame
    movement_parameters: pl.DataFrame
    mean_flows: pl.DataFrame
    modelled_flows: pl.DataFrame
    filled_flows: pl.DataFrame
    networks: pl.DataFrame
    zone_flows: pl.DataFrame
    distance_kernels: pl.DataFrame
    _places: Places

    @property
    def best_model(self) -> str:
        """By held-out pairs, or by its fit if there were too few to hold out."""
        return str(in_order(self.fits)["model"][0])


def in_order(fits: pl.DataFrame) -> pl.DataFrame:
    """The best first. Without held-out pairs, a factor for every zone is an unfair advantage."""
    constrained = pl.col("model").str.contains_any(list(_CONSTRAINED))
    return fits.sort("rank", constrained, pl.col("cpc").neg(), nulls_last=True, maintain_order=True)


@dataclass(frozen=True)
class _ModelOutcome:
    row: dict[str, Any]
    parameters: pl.DataFrame | None
    flows: Floats
    beyond_bounds: float | None
    """Of the held-out flows, over the suppressed pairs as well."""


@public(MovementSettings)
def fit_movement(
    flows: Source,
    *,
    zones: Source,
    population_raster: str | os.PathLike[str] | None = None,
    zone_lookup: Source | None = None,
    **options: Unpack[MovementOptions],
) -> MovementFit:
    """Fit gravity, radiation and departure-diffusion models to flows, after Gibbs et al. 2023.

    Args:
        flows: Edge lists, daily tables, `Indicators`, square matrices or undirected pairs.
        zones: Polygons or points, with a population unless there is a raster.
        population_raster: A GeoTIFF of people per pixel, such as WorldPop's.
        zone_lookup: For flows between smaller zones: a table of the zone of each.
    """
    began = time.perf_counter()
    settings, messages = MovementSettings.checked(options), Messages()
    places = read_places(zones, population_raster, settings, messages)
    found = read_flows_among(places, flows, zone_lookup, settings, messages)
    chosen = choose_method(found, settings.method, "sequential", messages)
    network = build_network(chosen, len(places), settings.average, messages)
    if not np.nansum(np.round(network.mean[network.between_zones])):
        raise InputError(
            "No mean flow between two zones reaches one person.", "Use larger zones.", chosen.source
        )
    if settings.censored and (network.lower < network.upper).any():
        messages.note(
            f"Suppressed flows enter the likelihood as being below {chosen.suppressed_below}."
        )
    _report_hidden_trips(network, messages)
    network = fitting.without_same_centres(network, places, messages)

    outcomes = _fit_all(network, places, settings, messages)
    _warn_if_ranking_turns(outcomes, network, messages)

    modelled = {name: outcome.flows for name, outcome in outcomes.items()}
    networks = [{"network": OBSERVED} | statistics(network.mean)]
    networks += [
        {"network": name} | statistics(np.floor(values)) for name, values in modelled.items()
    ]
    parameters = [
        outcome.parameters for outcome in outcomes.values() if outcome.parameters is not None
    ]
    empty = pl.DataFrame(schema={"model": str} | _PARAMETER_COLUMNS)
    weights = np.nan_to_num(network.mean) * network.between_zones
    used = settings.model_copy(
        update={
            "absent": chosen.absent,
            "average": network.average,
            "method": chosen.method or None,
        }
    )
    fits = _ranked([outcome.row for outcome in outcomes.values()])
    filled = filled_table(chosen, network, places, modelled[in_order(fits)["model"][0]], messages)
    return MovementFit(
        fits=fits,
        filled_flows=filled,
        movement_parameters=pl.concat([empty, *parameters], how="diagonal"),
        mean_flows=places.pairs(
            ~np.isnan(network.mean),
            people=network.mean,
            lower=network.lower,
            upper=network.upper,
            released_days=network.released_days,
        ).cast({"released_days": pl.Int64}),
        modelled_flows=pl.concat(
            places.pairs(values >= SMALLEST_LISTED, people=values).select(
                pl.lit(name).alias("model"), pl.all()
            )
            for name, values in modelled.items()
        ),
        networks=pl.DataFrame(networks),
        zone_flows=pl.DataFrame(
            {
                "zone": places.zones.ids,
                "population": places.people,
                "outflow": weights.sum(axis=1),
                "inflow": weights.sum(axis=0),
                "out_degree": (weights > 0).sum(axis=1),
                "in_degree": (weights > 0).sum(axis=0),
            }
        ),
        distance_kernels=distance_kernels({OBSERVED: network.mean} | modelled, places.km),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _places=places,
        _provenance=Provenance(
            "movement", used, chosen.paths + places.paths, time.perf_counter() - began
        ),
    )


def _report_hidden_trips(network: FlowNetwork, messages: Messages) -> None:
    least, most = (each[network.bounded()].sum() for each in (network.lower, network.upper))
    if most > least:
        say = messages.warn if most > least * (1 + _MATERIAL_SHARE) else messages.note
        say(
            f"The observed totals, and radiation's outflows, count only the {least:,.0f} people a "
            f"day that are shown. With the suppressed flows there may be up to {most:,.0f}."
        )


def _warn_if_ranking_turns(
    outcomes: dict[str, _ModelOutcome], network: FlowNetwork, messages: Messages
) -> None:
    """The ranking sees only the pairs that were released, and so cannot see flows put elsewhere."""
    missed = {
        name: each.beyond_bounds
        for name, each in outcomes.items()
        if each.beyond_bounds is not None and each.row["cv_cpc"] is not None
    }
    if not missed or not (network.lower < network.upper).any():
        return
    first = max(missed, key=lambda name: outcomes[name].row["cv_cpc"])
    nearest = min(missed, key=missed.__getitem__)
    if missed[first] - missed[nearest] > _MATERIAL_SHARE * network.lower[network.bounded()].sum():
        messages.warn(
            f"{quoted(first)} ranks first on the pairs that were released. Counting the suppressed "
            f"ones by their bounds, {quoted(nearest)} does better: it misplaces "
            f"{missed[nearest]:,.0f} people a day, against {missed[first]:,.0f}."
        )


def _model_names(settings: MovementSettings, network: FlowNetwork, messages: Messages) -> list[str]:
    within = np.nansum(np.diag(network.mean)) > 0
    if not within and any(name.startswith("departure") for name in settings.models):
        raise InputError(
            "Departure-diffusion needs the flows within zones, and there are none.",
            "Choose other --models, or run `measure` with --diagonal.",
        )
    usual = [name for name in get_args(ModelName) if within or not name.startswith("departure")]
    if not settings.models and len(network.mean) > MOST_ZONES_CONSTRAINED:
        usual = [name for name in usual if not name.startswith(_CONSTRAINED)]
        messages.note("With so many zones, constrained gravity is left to --models.")
    return list(dict.fromkeys(settings.models)) or usual


def _fit_all(
    network: FlowNetwork, places: Places, settings: MovementSettings, messages: Messages
) -> dict[str, _ModelOutcome]:
    names = _model_names(settings, network, messages)
    folds = None
    if settings.folds > 1 and network.observed().sum() >= _FEWEST_PAIRS_PER_FOLD * settings.folds:
        folds = fitting.assign_folds(network, settings.folds, stream(settings.seed, "folds"))
    elif settings.folds > 1:
        messages.warn("There are too few pairs to hold any out, so the models are not ranked.")
    with Executor(settings.threads) as executor:
        work = partial(_fit, network, places, folds, settings)
        tried = list(
            executor.map(work, names, label="Fitting movement models", expected=len(names))
        )
    outcomes: dict[str, _ModelOutcome] = {}
    for name, (outcome, warnings) in zip(names, tried, strict=True):
        if outcome:
            outcomes[name] = outcome
        # Constrained gravity needs many more pairs, so its absence is no cause for alarm.
        say = (
            messages.note
            if name.startswith(_CONSTRAINED) and not settings.models
            else messages.warn
        )
        for text in warnings:
            say(f"The model {quoted(name)} {text}")
    return outcomes


def _fit(
    network: FlowNetwork, places: Places, folds: Ints | None, settings: MovementSettings, name: str
) -> tuple[_ModelOutcome | None, list[str]]:
    """Unless a model was asked for by name, its failure leaves the others standing."""
    try:
        fitted = fitting.fit_model(name, network, places, settings)
    except InputError as error:
        if settings.models:
            raise InputError(f"For {quoted(name)}: {error.cause}", error.remedy) from None
        return None, [f"was left out. {error.cause}"]
    observed, warnings = network.observed(), []
    counts = np.round(network.mean[observed])
    row: dict[str, Any] = {"model": name, **dict.fromkeys(_PARAMETERS)}
    parameters = None
    if (found := fitted.estimate) is not None:
        parameters = _parameters(found)
        row |= dict(parameters.select("parameter", "estimate").rows())
        if min(row["gamma"] or 0, row["delta_km"] or 0) < 0:
            warnings.append("finds that flows grow with distance. Check the zones' positions.")
        if settings.mcmc:
            sampled = sample_posterior(found, settings.draws, stream(settings.seed, "chains", name))
            parameters = parameters.join(sampled, on="parameter", maintain_order="left")
            warnings += _posterior_warnings(parameters)
        parameters = parameters.select(pl.lit(name).alias("model"), pl.all())
    row |= {"pairs": len(counts), **fitting.fit_metrics(counts, fitted.flows[observed])}
    row |= {"log_likelihood": found and found.log_likelihood, "cv_rmse": None, "cv_cpc": None}
    beyond_bounds = None
    if folds is not None:
        try:
            predicted = fitting.held_out_flows(fitted, network, folds, settings)
            held_out = fitting.fit_metrics(counts, predicted[observed])
            row |= {"cv_rmse": held_out["rmse"], "cv_cpc": held_out["cpc"]}
            beyond_bounds = network.beyond_bounds(predicted)
        except InputError as error:
            warnings.append(f"could not be cross-validated. {error.cause}")
    return _ModelOutcome(row, parameters, fitted.flows, beyond_bounds), warnings


def _posterior_warnings(parameters: pl.DataFrame) -> Iterator[str]:
    pulled = parameters.filter(~pl.col("posterior_mean").is_between("lower", "upper"))
    if len(pulled):
        yield f"is pulled far by the paper's priors, in {listed(pulled['parameter'])}."
    if not (parameters["r_hat"] < _MOST_R_HAT).all():
        yield "has chains that disagree (R-hat of 1.01 or more). Raise --draws."


def _parameters(found: Estimate) -> pl.DataFrame:
    model = found.sample.model
    ends = found.robust_interval()
    reported = model.reported(np.vstack([found.coefficients, ends]).T)
    rows = []
    for k, name in enumerate(model.names):
        value, *pair = reported[k]
        # 1 / delta may not differ from 0, and then delta has no upper end.
        open_ended = name == "delta_km" and ends[0, k] <= 0 < ends[1, k]
        lower, upper = (pair[1], None) if open_ended else sorted(pair)
        rows.append((name, value, lower, upper))
    if np.isfinite(found.size):
        rows.append(("dispersion", found.size, None, None))
    return pl.DataFrame(rows, _PARAMETER_COLUMNS, orient="row")


def _ranked(rows: list[dict[str, Any]]) -> pl.DataFrame:
    schema = dict.fromkeys(rows[0], pl.Float64()) | {"model": pl.String(), "pairs": pl.Int64()}
    rank = pl.col("cv_cpc").rank("min", descending=True).cast(pl.Int64)
    return pl.DataFrame(rows, schema).with_columns(rank=rank)
