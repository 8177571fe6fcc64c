"""How forecasts scored against what happened."""

from typing import Any

import polars as pl

from epiroam.core.errors import counted
from epiroam.forecast.scoring.phases import NEAR_PEAK
from epiroam.forecast.series.period import Period
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart, Listing, Section

Tables = dict[str, pl.DataFrame]
"""The score tables of one target, by name."""

_MAX_MODELS = 7
_SKILL_TABLES = "scores", "scores_by_horizon", "scores_by_region", "scores_by_date", "coverage"
_ABOUT_AS_GOOD = 0.95, 1.05  # as a relative WIS; assumed
# Assumed.
_SLACK = 1.1
_LEAST_HELD = 0.7
_FEWEST_FORECASTS = 20
_RATIOS = (
    pl.col("relative_wis").alias("Relative WIS"),
    pl.col("relative_log_wis").alias("On log scale"),
    pl.col("relative_mae").alias("Relative MAE"),
)
_HELD = [(100 * pl.col(f"coverage_{n}")).alias(f"{n}% held") for n in (50, 95)]


def skill_findings(tables: Tables, subjects: dict[str, str], baseline: str) -> list[str]:
    """A sentence on each model, under its subject. What qualifies the first follows it."""
    rows = {row["model_id"]: row for row in tables["scores"].to_dicts()}
    yardstick = rows.get(baseline)
    is_too_wide = yardstick is not None and _is_too_wide(yardstick)
    first = next(iter(subjects))
    if first == baseline:
        rows[first] = rows[first] | dict.fromkeys(["relative_wis", "relative_mae"])
    headline, *others = [
        _sentence(rows[model], subject, is_too_wide) for model, subject in subjects.items()
    ]
    findings = [headline]
    if yardstick and first != baseline:
        findings += _weakness(yardstick, rows[first], is_too_wide)
        findings += [] if is_too_wide else _at_peaks(tables["scores_by_phase"], first)
    return findings + others


def _is_too_wide(yardstick: dict[str, Any]) -> bool:
    """Without any spread, its WIS would be its absolute error. A few may be near by luck."""
    forecasts, error = yardstick["forecasts"], yardstick["mae"]
    slack = _SLACK * max(1, _FEWEST_FORECASTS / forecasts)
    return error is not None and forecasts > 1 and bool(yardstick["wis"] > slack * error)


def _sentence(row: dict[str, Any], subject: str, is_too_wide: bool) -> str:
    text = (
        f"{subject} has a mean error score (WIS) of {formatting.number(row['wis'])} over "
        f"{counted(row['forecasts'], 'forecast')}"
    )
    relative, on_logs, errors = (row[f"relative_{name}"] for name in ("wis", "log_wis", "mae"))
    if is_too_wide and errors is not None:
        text += (
            f". Its absolute errors are {errors:.2f} times the no-change baseline's, which is "
            f"{_verdict(errors)}"
        )
    elif relative is not None and not is_too_wide:
        text += f": {relative:.2f} times the no-change baseline's, which is {_verdict(relative)}"
        others = {"on the log scale": on_logs, "in absolute error": errors}
        if ratios := [f"{ratio:.2f} {how}" for how, ratio in others.items() if ratio is not None]:
            text += f" ({', '.join(ratios)})"
    held = [
        f"{n}% intervals held {row[f'coverage_{n}']:.0%}"
        for n in (50, 95)
        if row[f"coverage_{n}"] is not None
    ]
    return f"{text}. Its {formatting.joined(held)} of the outcomes." if held else f"{text}."


def _weakness(yardstick: dict[str, Any], row: dict[str, Any], is_too_wide: bool) -> list[str]:
    weak = "The baseline is a weak yardstick here"
    if row["relative_wis"] is None:
        return []
    if is_too_wide:
        return [
            f"{weak}: its intervals are so wide, as they are after a larger wave, that it would "
            f"score better without them (a WIS of {formatting.number(yardstick['wis'])}, against "
            f"an absolute error of {formatting.number(yardstick['mae'])}). So a relative WIS of "
            f"{row['relative_wis']:.2g} flatters."
            + " Go by the ratio of absolute errors."
            * (row["relative_mae"] is not None)
        ]
    held = yardstick["coverage_95"]
    if held is not None and held < _LEAST_HELD and yardstick["forecasts"] >= _FEWEST_FORECASTS:
        return [
            f"{weak}: its 95% intervals held only {held:.0%} of the outcomes, as the series moved "
            "more than it had before. Set the ratio of absolute errors beside the relative WIS."
        ]
    return []


def _at_peaks(by_phase: pl.DataFrame, model: str) -> list[str]:
    return [
        f"From the origins near a peak ({counted(row['forecasts'], 'forecast')}), its relative WIS "
        f"is {row['relative_wis']:.2f}, which is {_verdict(row['relative_wis'])}."
        for row in by_phase.filter(model_id=model, phase=NEAR_PEAK).to_dicts()
        if row["relative_wis"] is not None and row["forecasts"] >= _FEWEST_FORECASTS
    ]


def _verdict(relative_wis: float) -> str:
    lowest, highest = _ABOUT_AS_GOOD
    if relative_wis < lowest:
        return "better"
    return "about as good" if relative_wis <= highest else "worse"


def skill_section(
    tables: Tables, lead_model: str, baseline: str, names: dict[str, str], period: Period
) -> Section:
    scores, by_horizon, by_region, by_date, coverage = (tables[name] for name in _SKILL_TABLES)
    ranked = scores.sort("relative_wis", "model_id", nulls_last=True)
    shown = list(dict.fromkeys([lead_model, baseline, *ranked["model_id"]]))[:_MAX_MODELS]

    def series_of(table: pl.DataFrame, models: list[str] = shown) -> pl.DataFrame:
        order = pl.col("model_id").cast(pl.Enum(models))
        kept = table.filter(pl.col("model_id").is_in(models)).sort(order, maintain_order=True)
        return kept.with_columns(
            series=pl.col("model_id").str.strip_prefix("epiroam-").str.replace_all("_", " ")
        )

    ahead = series_of(by_horizon).select("series", x="horizon", y="relative_wis")
    calibration = series_of(coverage, shown[:3]).select(
        "series", x=100 * pl.col("interval"), y=100 * pl.col("coverage")
    )
    ideal = pl.DataFrame({"series": "as promised", "x": [0.0, 100.0], "y": [0.0, 100.0]})
    over_time = series_of(by_date, shown[:2]).select("series", date="reference_date", value="wis")
    regions = (
        by_region.filter(model_id=lead_model)
        .drop_nulls("relative_wis")
        .sort("wis", "location", descending=True)
        .head(10)
    )
    regions = regions.select(label=pl.col("location").replace(names), value="relative_wis")
    blocks: list[Chart | Listing | None] = [
        _ranking(ranked),
        _by_phase(tables["scores_by_phase"], lead_model),
        Chart(
            "By horizon",
            "Below 1 beats the baseline. From scores_by_horizon.csv.",
            charts.curves(
                ahead,
                f"{period.name}s ahead",
                "relative WIS",
                whole_x=True,
            ),
        ),
        Chart(
            "Calibration",
            "From coverage.csv.",
            charts.curves(
                pl.concat([calibration, ideal]), "interval, per cent", "outcomes held, per cent"
            ),
        )
        if calibration.height
        else None,
        Chart("By origin", "From scores_by_date.csv.", charts.over_time(over_time, "mean WIS")),
        Chart(
            "By region",
            "Where errors are largest. From scores_by_region.csv.",
            charts.bars(regions, "relative WIS"),
        )
        if regions.height > 1
        else None,
    ]
    lead = (
        "The weighted interval score (WIS) is like an absolute error, but also charges for "
        "width. Lower is better."
    )
    return Section("How such forecasts did", lead, blocks)


def _ranking(ranked: pl.DataFrame) -> Listing:
    table = ranked.select(
        pl.col("model_id").alias("Model"),
        pl.col("forecasts").alias("Forecasts"),
        *_RATIOS,
        pl.col("wis").alias("WIS"),
        pl.col("dispersion").alias("Width"),
        pl.col("overprediction").alias("Too high"),
        pl.col("underprediction").alias("Too low"),
        pl.col("mae").alias("MAE"),
        *([pl.col("crps").alias("CRPS")] if "crps" in ranked else []),
        *_HELD,
    )
    caption = (
        "Ratios are to the baseline. On the log scale, small regions and quiet weeks count as much "
        "as large ones. Width, too high and too low add up to the WIS. From scores.csv."
    )
    return Listing("Skill", caption, table)


def _by_phase(by_phase: pl.DataFrame, model: str) -> Listing | None:
    table = by_phase.filter(model_id=model).select(
        pl.col("phase").alias("The origin was"),
        pl.col("forecasts").alias("Forecasts"),
        *_RATIOS,
        pl.col("overprediction").alias("Too high"),
        pl.col("underprediction").alias("Too low"),
        *_HELD,
    )
    caption = (
        f"For {model}. Phases are judged with hindsight, so even sound intervals hold less near "
        "peaks. From scores_by_phase.csv."
    )
    return Listing("By phase of the wave", caption, table) if table.height > 1 else None
