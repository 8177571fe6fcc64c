"""The tables of `sources`. `tracing.CaseSources` says what their columns hold."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.random import INTERVAL
from epiroam.coupling.attribution import Attribution, Draws, share_interval
from epiroam.coupling.epidemic import NONE, WEEK, Epidemic
from epiroam.coupling.model import BACKGROUND, COUPLED, OWN, POPULATION
from epiroam.coupling.reading import Inputs
from epiroam.coupling.verdicts import Scores

Fits = Mapping[str, Attribution]
_SHARES = {
    "own_share": OWN,
    "imported_share": COUPLED,
    "population_share": POPULATION,
    "background_share": BACKGROUND,
}
_BOUNDS = "elsewhere_lower", "elsewhere_upper", "imported_lower", "imported_upper"
_LEAST_CASES = 0.05  # for a zone to be named as a source


def recent_periods(epidemic: Epidemic) -> int:
    """Those that `recent_r` is of: four weeks, or seven days."""
    return 4 if epidemic.days == WEEK else WEEK


def model_table(
    fits: Fits, scores: Mapping[str, Scores], draws: Mapping[str, Draws], shown: str
) -> pl.DataFrame:
    rows = []
    for model, found in fits.items():
        total, fit = found.cases.sum(), found.fit
        unseen = dict.fromkeys(["wis", "log_score", "held_95"])
        if (own := scores.get(model)) and (counts := own.counts.sum()):
            sums = own.wis, own.log_score, own.held
            unseen = {key: each.sum() / counts for key, each in zip(unseen, sums, strict=True)}
        bounds = {}
        for name in ("elsewhere", "imported") if model in draws else ():
            overall = getattr(draws[model], f"{name}_share") @ found.cases / total
            bounds[f"{name}_lower"], bounds[f"{name}_upper"] = np.quantile(overall, INTERVAL)
        weights = np.pad(fit.weights, (0, COUPLED + 1 - len(fit.weights)))
        rows.append(
            {"model": model, "log_likelihood": fit.log_likelihood, **unseen}
            | {"periods": len(own.counts) if own else 0, "reported": model == shown}
            | {name: found.by_term[term].sum() / total for name, term in _SHARES.items()}
            | {"elsewhere_share": found.from_elsewhere.sum() / total}
            | dict.fromkeys(_BOUNDS)
            | bounds
            | {"own_weight": weights[OWN], "population_weight": weights[POPULATION]}
            | {"coupled_weight": weights[COUPLED], "dispersion": fit.size}
        )
    return pl.DataFrame(rows).with_columns(pl.col("wis", "log_score", "held_95").cast(pl.Float64))


def _ratio(parts: Floats, wholes: Floats) -> Floats:
    return parts / np.where(wholes > 0, wholes, np.nan)


def _of_zones(inputs: Inputs, columns: Mapping[str, Floats]) -> pl.DataFrame:
    return pl.DataFrame({"zone": inputs.ids, "name": inputs.names, **columns}).fill_nan(None)


def _with_bounds(name: str, value: Floats, interval: Floats) -> dict[str, Floats]:
    """An interval of whole cases can miss their expected share, and is stretched to hold it."""
    stem = name.removesuffix("_share")
    lower, upper = np.minimum(interval[0], value), np.maximum(interval[1], value)
    return {name: value, f"{stem}_lower": lower, f"{stem}_upper": upper}


def zone_table(
    inputs: Inputs,
    fits: Fits,
    shown: str,
    draws: Draws,
    links: pl.DataFrame,
    generator: np.random.Generator,
) -> pl.DataFrame:
    found = fits[shown]
    cases, recent = found.cases, recent_periods(inputs.epidemic)
    shares = {name: _ratio(found.by_term[term], cases) for name, term in _SHARES.items()}
    every_r = np.array([each.local_r() for each in fits.values()])
    traced = [each.by_term[COUPLED] for each in fits.values() if each.weights is not None]
    from_others = [each.from_elsewhere for model, each in fits.items() if model != NONE]
    elsewhere = share_interval(draws.elsewhere_share, cases, generator)
    imported = share_interval(draws.imported_share, cases, generator)
    columns = {
        "cases": cases,
        "plain_r": _ratio(cases, found.pressure()),
        **_with_bounds("local_r", found.local_r(), np.quantile(draws.local_r, INTERVAL, axis=0)),
        "local_r_least": every_r.min(axis=0),
        "local_r_most": every_r.max(axis=0),
        **_with_bounds("recent_r", found.local_r(recent), np.quantile(draws.recent_r, INTERVAL, 0)),
        **_with_bounds("elsewhere_share", _ratio(found.from_elsewhere, cases), elsewhere),
        "elsewhere_least": _ratio(np.min(from_others, axis=0), cases),
        "elsewhere_most": _ratio(np.max(from_others, axis=0), cases),
        **_with_bounds("imported_share", shares.pop("imported_share"), imported),
        "imported_least": _ratio(np.min(traced, axis=0), cases),
        "imported_most": _ratio(np.max(traced, axis=0), cases),
        **shares,
        "exported_cases": found.exported(),
    }
    main = links.filter(rank=1).select("zone", main_source="source", main_source_share="share")
    return _of_zones(inputs, columns).join(main, "zone", "left", maintain_order="left")


def zones_by_model(inputs: Inputs, fits: Fits) -> pl.DataFrame:
    tables = []
    for model, found in fits.items():
        shares = {name: _ratio(found.by_term[k], found.cases) for name, k in _SHARES.items()}
        table = _of_zones(inputs, {"local_r": found.local_r(), **shares})
        tables.append(table.insert_column(0, pl.lit(model).alias("model")).drop("name"))
    return pl.concat(tables)


def link_table(
    inputs: Inputs, fits: Fits, shown: str, draws: Draws, generator: np.random.Generator
) -> pl.DataFrame:
    found = fits[shown]
    main = found.main_sources()
    zone, rank = np.indices(main.shape).reshape(2, -1)
    kept = found.caused(main.ravel(), zone) >= _LEAST_CASES
    source, zone, rank = main.ravel()[kept], zone[kept], rank[kept]
    coupled = {model: each for model, each in fits.items() if each.weights is not None}
    caused = {
        model: each.caused(source, zone) if kept.any() else np.zeros(0)
        for model, each in coupled.items()
    }
    cases = found.cases[zone]
    of_imported = caused[shown] / found.by_term[COUPLED, zone]
    interval = share_interval(draws.imported_share[:, zone] * of_imported, cases, generator)
    share = caused[shown] / cases
    ids, names = pl.Series(inputs.ids), pl.Series(inputs.names)
    return pl.DataFrame(
        {
            "zone": ids.gather(zone),
            "rank": rank + 1,
            "source": ids.gather(source),
            "source_name": names.gather(source),
            "cases": caused[shown],
            "share": share,
            "lower": np.minimum(interval[0], share),
            "upper": np.maximum(interval[1], share),
            "least": np.min(list(caused.values()), axis=0) / cases,
            "most": np.max(list(caused.values()), axis=0) / cases,
        }
    )
