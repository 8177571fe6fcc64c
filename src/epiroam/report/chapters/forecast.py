"""The page's account of a forecast."""

import polars as pl

from epiroam.core.errors import quoted
from epiroam.forecast.forecasting import Forecasts
from epiroam.forecast.series.period import WEEK
from epiroam.report import formatting
from epiroam.report.blocks import Chart, Headline, Listing, Output
from epiroam.report.chapters.shared import chances, ensemble, wording

METHOD = ensemble.METHOD
_PERIODS_BEFORE = {"week": 26, "month": 36}
_MAX_FINDINGS = 3
_MAX_ROWS = 60


def output_of(result: Forecasts) -> Output:
    fans = ensemble.fans_of(result)
    outlook: list[str] = [
        _outlook(result, region, fans[region]) for region in list(fans)[:_MAX_FINDINGS]
    ]
    outlook += chances.findings(result)
    if result._looks_incomplete:
        doubt = "The last counts look incomplete, so this forecast is probably too low."
        outlook = [Headline(doubt), *map(str, outlook)]
    blocks: list[Chart | Listing] = [
        *ensemble.fan_charts(result, fans, _PERIODS_BEFORE[result._period.name]),
        _periods_ahead(result),
    ]
    more = [chances.section(result)]
    return ensemble.ensemble_output(result, "Forecast", outlook, blocks, len(fans), more)


def _outlook(result: Forecasts, region: str, fan: pl.DataFrame) -> Headline:
    observed = result.weekly.filter(location=region).row(-1, named=True)
    when = wording.period_ending(result, observed["date"])
    size, thing = formatting.number(observed["count"]), wording.thing(result)
    latest = f"{when} had a count of {size}" if thing == "count" else f"{when} had {size} {thing}"
    if not result._quantity.is_count:
        latest = (
            f"{wording.subject(result)} was {wording.amount(result, observed['count'])} in {when}"
        )
    if result.weekly_nowcasts is not None:
        for row in result.weekly_nowcasts.filter(location=region, date=observed["date"]).to_dicts():
            final = formatting.estimate(round(row["nowcast"]), row["lower"], row["upper"])
            latest += f" so far, and is nowcast at {final}"
    if observed["date"] < fan["origin"][0]:
        latest += ", and nothing has been reported since"
    if region != "all":
        latest = f"in {quoted(result._names[region])}, {latest}"
    last = fan.row(-1, named=True)
    bounds = last["value"], last["lowest"], last["highest"]
    return Headline(
        f"{formatting.capitalised(latest)}. For {wording.period_ending(result, last['date'])}, the "
        f"forecast is {wording.interval(result, *bounds, '95% interval ')}. "
        f"{chances.sentence_on(result, region)}"
    )


def _periods_ahead(result: Forecasts) -> Listing:
    shown = result.forecasts.filter(pl.col("output_type_id").is_in([0.025, 0.5, 0.975]))
    shown = shown.sort(~pl.col("location").is_in(result._totals), maintain_order=True)
    cells = shown.group_by("location", "target_end_date", maintain_order=True).agg("value")
    cells = cells.head(_MAX_ROWS * shown["horizon"].n_unique())
    latest = result.weekly.unique("location", keep="last").rows_by_key("location", unique=True)
    origin = shown["reference_date"][0]
    rows: dict[str, dict[str, str]] = {}
    for region, date, (lower, median, upper) in cells.rows():
        seen, value = latest[region]
        stale = f" ({wording.short_period(result, seen)})" if seen < origin else ""
        first = {"Region": result._names[region], "Latest": wording.amount(result, value) + stale}
        head = f"To {formatting.day(date)}" if result._period == WEEK else f"{date:%b %Y}"
        rows.setdefault(region, first)[head] = wording.interval(result, median, lower, upper)
    table = pl.DataFrame(list(rows.values()))
    title = f"{result._period.name.capitalize()}ly {result._quantity.kind}s ahead"
    caption = "Medians, with 95% intervals. All regions and quantiles are in forecasts.csv."
    return Listing(title, caption, table.drop("Region") if list(rows) == ["all"] else table)
