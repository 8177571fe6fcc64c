"""What the chapters of a forecast and of a backtest have in common."""

import datetime as dt
from collections.abc import Sequence
from functools import partial
from typing import Any

import polars as pl

from epiroam.core.errors import counted
from epiroam.core.results import settings_of
from epiroam.forecast.forecasting import Forecasts
from epiroam.forecast.hubverse import write_submissions
from epiroam.forecast.track_record import BASELINE
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart, Folder, Headline, Listing, Output, Section
from epiroam.report.chapters.shared.skill import skill_findings, skill_section

METHOD = (
    "Unlike members are weighted by their errors of the half year before each origin, and the"
    " same errors set the quantiles. Nothing after an origin is used. The baseline is that of"
    " the US COVID-19 Forecast Hub."
)
_MAX_FANS = 8
_BOUNDS = {0.025: "lowest", 0.25: "lower", 0.5: "value", 0.75: "upper", 0.975: "highest"}


def ensemble_output(
    result: Forecasts,
    title: str,
    outlook: Sequence[str],
    blocks: Sequence[Chart | Listing],
    regions_drawn: int,
) -> Output:
    """The stage's own findings and blocks, and then the ensemble's record and weights."""
    lead = "Black is observed. Blue is the median forecast, with its 50% and 95% intervals."
    if result.weekly_nowcasts is not None:
        lead += " Orange is the nowcast of weeks that still lacked reports, with its 90% interval."
    if regions_drawn < len(result._names):
        lead += f" These are the {regions_drawn} largest regions."
    sections = [Section("Forecasts", lead, blocks)]
    if result.scores is not None:
        sections.append(skill_section(result, result.scores["model_id"][0], BASELINE))
    sections.append(_weights(result))
    first_horizon = settings_of(result)["first_horizon"]
    documents: dict[str, Any] = {
        "hubverse": partial(write_submissions, result.forecasts, first_horizon, result._period)
    }
    findings = [*outlook, *_track_record(result)]
    if submission := result._submission:
        documents["hubverse"] = Folder(submission.write, submission.keep_from)
        findings += submission.findings
    return Output.of(result, title, findings, sections, documents)


def fans_of(forecasts: pl.DataFrame, shown: pl.Expr | bool = True) -> dict[str, pl.DataFrame]:
    """The `shown` rows as `charts.fan` takes them, for the regions with the highest forecasts."""
    rows = forecasts.filter(pl.col("output_type_id").is_in(list(_BOUNDS)))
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
    fans = {region: wide.filter(location=region).drop("location") for region in largest}
    return {region: fan for region, fan in fans.items() if fan.height}


def fan_charts(result: Forecasts, fans: dict[str, pl.DataFrame], weeks_before: int) -> list[Chart]:
    unit = f"{formatting.counted_thing(result._counted)} a week"
    wide = len(fans) == 1
    blocks = []
    for region, fan in fans.items():
        since = fan["origin"][0] - dt.timedelta(weeks=weeks_before)
        weeks = result.weekly.filter(pl.col("date").is_between(since, fan["date"][-1]))
        observed = weeks.filter(location=region).select("date", value="count")
        title = "Counts and forecasts" if region == "all" else result._names[region]
        nowcasts = result.weekly_nowcasts
        if nowcasts is not None:
            nowcasts = nowcasts.filter(location=region).rename({"reference_date": "origin"})
            nowcasts = nowcasts.join(fan, "origin", "semi").filter(pl.col("date") >= since)
            nowcasts = nowcasts.select("origin", "date", "lower", "upper", value="nowcast")
        spec = charts.fan(observed, fan, unit, 260 if wide else 170, nowcasts)
        blocks.append(Chart(title, "", spec, wide))
    return blocks


def _track_record(result: Forecasts) -> list[str]:
    if result.scores is None or result.scores_by_date is None:
        return [
            "No earlier forecast was scored, so nothing here shows how far these can be trusted."
        ]
    origins = result.scores_by_date["reference_date"].unique().sort()
    subject = (
        f"From {counted(len(origins), 'earlier week')}, {formatting.day(origins[0])} to "
        f"{formatting.day(origins[-1])}, this method"
    )
    headline, *remarks = skill_findings(result, {result.scores["model_id"][0]: subject}, BASELINE)
    findings: list[str] = [Headline(headline), *remarks]
    if not result._has_vintages:
        findings.append(
            "Those forecasts saw the counts as they are now. If counts get revised, live ones "
            "will do worse."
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
    table = weights.rename(lambda name: "Member" if name == "member" else f"Week {name}")
    lead = "Weights follow from the errors of the half year before each origin."
    return Section(
        "Members", lead, [Listing("Weights at the last origin", "From members.csv.", table)]
    )
