"""What the chapters of a forecast and of a backtest have in common."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from typing import Any

import polars as pl

from epiroam.core.errors import counted, listed
from epiroam.core.results import settings_of
from epiroam.forecast.ensemble.roster import WAVE_MEMBERS
from epiroam.forecast.forecasting import Forecasts
from epiroam.forecast.hubverse import write_submissions
from epiroam.forecast.outlook.chances import FALL, THRESHOLD
from epiroam.forecast.track_record import BASELINE
from epiroam.report import charts, formatting
from epiroam.report.blocks import NO_SECTION, Chart, Folder, Headline, Listing, Output, Section
from epiroam.report.chapters.shared import chances, wording
from epiroam.report.chapters.shared.skill import skill_findings, skill_section

METHOD = (
    "Two of the built-in members know how waves turn: they start from simulated epidemics, and"
    " learn from all regions, past seasons and any history. The others carry recent growth on,"
    " and count for little unless they have erred far less over the last 26 origins. The errors"
    " of those origins also set the width of the intervals. Nothing after an origin is used. The"
    " baseline is that of the US COVID-19 Forecast Hub."
)
_MEMBERS = {
    "neural": "Neural networks that know how waves turn",
    "boosted": "Boosted trees that know how waves turn",
    "baseline": "No change",
    "trend": "Growth that fades",
    "leading": "A share of the leading series",
    "renewal": "A reproduction number that drifts to 1",
    "learner": "A regression on recent growth",
    "coupled": "Regions infect each other",
}
_MAX_FANS = 8
_MAX_GAPS = 25
_IN_VIEW = 3
"""A threshold above so many times all else would flatten a chart."""
_BOUNDS = {0.025: "lowest", 0.25: "lower", 0.5: "value", 0.75: "upper", 0.975: "highest"}


def ensemble_output(
    result: Forecasts,
    title: str,
    outlook: Sequence[str],
    blocks: Sequence[Chart | Listing],
    regions_drawn: int,
    more: Sequence[Section] = (),
) -> Output:
    """The stage's own findings and blocks, and then the ensemble's record and weights."""
    lead = "Black is observed. Blue is the median forecast, with its 50% and 95% intervals."
    if result.weekly_nowcasts is not None:
        lead += " Orange is the nowcast of weeks that still lacked reports, with its 90% interval."
    if _thresholds(result):
        lead += " A dashed line is your threshold, where it is in view."
    if regions_drawn < result.forecasts["location"].n_unique():
        most = "largest regions" if result._quantity.is_count else "regions with the highest values"
        lead += f" These are the {regions_drawn} {most}."
    if result._totals:
        totals = listed(result._names[label] for label in result._totals)
        lead += f" The medians of {totals} follow from those of the regions."
    sections = [Section("Forecasts", lead, blocks), *more, _gaps(result)]
    if result.scores is not None:
        sections.append(
            skill_section(
                result.tables(),
                result.scores["model_id"][0],
                BASELINE,
                result._names,
                result._period,
            )
        )
    sections += [chances.record_section(result), _weights(result)]
    first_horizon = settings_of(result)["first_horizon"]
    documents: dict[str, Any] = {
        "hubverse": partial(write_submissions, result.forecasts, first_horizon, result._period)
    }
    findings = [*outlook, *_track_record(result)]
    if submission := result._submission:
        documents["hubverse"] = Folder(submission.write, submission.keep_from)
        findings += submission.findings
    return Output.of(result, title, findings, sections, documents)


def fans_of(result: Forecasts, shown: pl.Expr | bool = True) -> dict[str, pl.DataFrame]:
    """The `shown` rows as `charts.fan` takes them, for the regions with the highest forecasts."""
    rows = result.forecasts.filter(pl.col("output_type_id").is_in(list(_BOUNDS)))
    sizes = rows.group_by("location").agg(pl.col("value").filter(output_type_id=0.5).sum())
    largest = sizes.sort("value", "location", descending=[True, False])["location"].head(_MAX_FANS)
    wide = (
        rows.filter(shown, pl.col("location").is_in(largest.implode()))
        .with_columns(pl.col("output_type_id").replace_strict(_BOUNDS))
        .pivot(
            "output_type_id",
            index=["location", "reference_date", "target_end_date"],
            values="value",
        )
        .rename({"reference_date": "origin", "target_end_date": "date"})
    )
    wide = wide.join(_starts(result), ["location", "origin"], "left", maintain_order="left")
    fans = {region: wide.filter(location=region).drop("location") for region in largest}
    return {region: fan for region, fan in fans.items() if fan.height}


def _starts(result: Forecasts) -> pl.DataFrame:
    """`location, origin, start`: the value at each origin as it was known or nowcast then."""
    rows = result.chances.filter(event=FALL, horizon=1)
    if result.forecast_gaps is not None:
        rows = rows.join(result.forecast_gaps, ["location", "reference_date"], "anti")
    start = pl.col("threshold") / (1 - settings_of(result)["change"] / 100)
    return rows.select("location", origin="reference_date", start=start)


def fan_charts(
    result: Forecasts, fans: dict[str, pl.DataFrame], periods_before: int
) -> list[Chart]:
    unit = wording.axis_title(result)
    thresholds = _thresholds(result)
    wide = len(fans) == 1
    blocks = []
    for region, fan in fans.items():
        since = result._period.after(fan["origin"][0], -periods_before)
        observed = _observed(result, region, since, fan["date"][-1])
        title = f"{result._quantity.kind.capitalize()}s and forecasts"
        title = title if region == "all" else result._names[region]
        nowcasts = result.weekly_nowcasts
        if nowcasts is not None:
            nowcasts = nowcasts.filter(location=region).rename({"reference_date": "origin"})
            nowcasts = nowcasts.join(fan, "origin", "semi").filter(pl.col("date") >= since)
            nowcasts = nowcasts.select("origin", "date", "lower", "upper", value="nowcast")
        top = pl.concat([observed["value"], fan["highest"]]).drop_nulls().sort()[-1]
        threshold = thresholds.get(region)
        threshold = threshold if threshold is not None and threshold <= _IN_VIEW * top else None
        spec = charts.fan(observed, fan, unit, 260 if wide else 170, nowcasts, threshold)
        blocks.append(Chart(title, "", spec, wide))
    return blocks


def _observed(result: Forecasts, region: str, since: dt.date, until: dt.date) -> pl.DataFrame:
    """`date, value`, with a null in each gap."""
    date = pl.col("date")
    rows = result.weekly.filter(date.is_between(since, until), location=region)
    rows = rows.select("date", value="count")
    gaps = rows.filter(date.diff().dt.total_days() > 1.5 * result._period.days)
    breaks = gaps.with_columns(date - pl.duration(days=1), value=pl.lit(None, pl.Float64))
    return pl.concat([rows, breaks]).sort("date")


def _thresholds(result: Forecasts) -> dict[str, float]:
    return dict(result.chances.filter(event=THRESHOLD)["location", "threshold"].rows())


def _gaps(result: Forecasts) -> Section:
    if result.forecast_gaps is None:
        return NO_SECTION
    unit = result._period.name
    rows = result.forecast_gaps.group_by("location", "has_forecast", "reason").agg(
        pl.len(), pl.max("reference_date", "periods_behind")
    )
    rows = rows.sort(
        "has_forecast",
        "len",
        "periods_behind",
        "location",
        "reason",
        descending=[False, True, True, False, False],
    )
    behind = f"{unit.capitalize()}s behind"
    columns = {
        "Region": pl.col("location").replace(result._names),
        "Forecast": pl.when("has_forecast").then("reason").otherwise("none: " + pl.col("reason")),
        behind: pl.col("periods_behind"),
    }
    if result.forecasts["reference_date"].n_unique() > 1:
        columns[f"{behind}, at most"] = columns.pop(behind)
        columns |= {"Origins": pl.col("len"), "The last of them": pl.col("reference_date")}
    caption = f"The first {_MAX_GAPS}. " * (rows.height > _MAX_GAPS) + "From forecast_gaps.csv."
    table = rows.head(_MAX_GAPS).select(**columns)
    lead = f"These regions lacked the {unit} that a forecast started from, or had too short a past."
    return Section("Gaps", lead, [Listing("Regions without a fresh forecast", caption, table)])


def _track_record(result: Forecasts) -> list[str]:
    if result.scores is None or result.scores_by_date is None:
        return [
            "No earlier forecast was scored, so nothing here shows how far these can be trusted."
        ]
    origins = result.scores_by_date["reference_date"].unique().sort()
    earlier = counted(len(origins), f"earlier {result._period.name}")
    span = " to ".join(dict.fromkeys(map(formatting.day, origins[[0, -1]])))
    subject = f"From {earlier}, {span}, this method"
    headline, *remarks = skill_findings(
        result.tables(), {result.scores["model_id"][0]: subject}, BASELINE
    )
    findings: list[str] = [Headline(headline), *remarks]
    findings += chances.track_record(result)
    if not result._has_vintages:
        findings.append(
            f"Those forecasts saw the {result._quantity.kind}s as they are now. If they get "
            "revised, live forecasts will do worse."
        )
    if result.covariate_effect is not None:
        findings.append(_covariate_effect(result.covariate_effect.row(0, named=True)))
    return findings


def _covariate_effect(row: dict[str, Any]) -> str:
    verdict = "The data cannot tell whether they help."
    if row["lower"] is not None and (row["upper"] < 0 or row["lower"] > 0):
        verdict = "They help." if row["upper"] < 0 else "They do harm."
    share = row["difference"] / (row["wis_without"] or 1)
    return (
        "The covariates change the WIS by "
        f"{formatting.estimate(row['difference'], row['lower'], row['upper'])}, or {share:+.1%}. "
        f"{verdict}"
    )


def _weights(result: Forecasts) -> Section:
    latest = result.members.filter(pl.col("reference_date") == pl.max("reference_date"))
    weights = latest.unique(["member", "horizon"], maintain_order=True).pivot(
        "horizon", index="member", values="weight"
    )
    unit = result._period.name.capitalize()
    table = weights.select(
        pl.col("member").alias("Member"),
        pl.col("member").replace_strict(_MEMBERS, default="Your own").alias("What it is"),
        pl.exclude("member").name.prefix(f"{unit} "),
    )
    lead = "Weights follow the errors that were known at each origin."
    if 0 < weights["member"].is_in(list(WAVE_MEMBERS)).sum() < weights.height:
        lead += (
            " Those that know how waves turn are favoured, as the others do best on the way up "
            "and then miss the peak."
        )
    return Section(
        "Members", lead, [Listing("Weights at the last origin", "From members.csv.", table)]
    )
