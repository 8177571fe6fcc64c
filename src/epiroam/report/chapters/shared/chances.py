"""The chances of a rise, a fall and of passing thresholds, and how well they were judged."""

import polars as pl

from epiroam.core.errors import counted, listed
from epiroam.core.results import settings_of
from epiroam.forecast.forecasting import Forecasts
from epiroam.forecast.outlook.chances import FALL, RISE, THRESHOLD
from epiroam.forecast.outlook.seasons import LEVELS
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart, Headline, Listing, Section
from epiroam.report.chapters.shared import wording
from epiroam.report.charts.vega import COLOURS

_MAX_ROWS = 20
_LIKELY = 0.66  # as the IPCC uses the word
_FEWEST_JUDGED = 30
_FEWEST_IN_A_DOT = 5
_NAMES = {
    RISE: "a rise",
    FALL: "a fall",
    THRESHOLD: "above your threshold",
    "epidemic": "above the epidemic threshold",
    "medium": "medium intensity or more",
    "high": "high intensity or more",
    "very_high": "very high intensity",
}


def _by_how_much(result: Forecasts) -> str:
    change = settings_of(result)["change"]
    return f" of over {change:g}%" if change else ""


def sentence_on(result: Forecasts, region: str) -> str:
    """Of one region, at the last horizon."""
    rows = result.chances.filter(pl.col("horizon") == pl.max("horizon"), location=region)
    of = {row["event"]: row for row in rows.to_dicts()}
    parts = [
        f"of a rise{_by_how_much(result)} by then is {wording.chance(of[RISE]['chance'])}",
        f"of a fall {wording.chance(of[FALL]['chance'])}",
    ]
    if own := of.get(THRESHOLD):
        limit = wording.amount(result, own["threshold"])
        parts.append(f"of being above {limit} then {wording.chance(own['chance'])}")
    return f"The chance {formatting.joined(parts)}."


def findings(result: Forecasts) -> list[str]:
    """Over the regions, and on past seasons' thresholds."""
    rows = result.chances.with_columns(name=pl.col("location").replace(result._names))
    if not (parts := rows.filter(~pl.col("location").is_in(result._totals))).is_empty():
        rows = parts
    regions = rows["location"].n_unique()
    found: list[str] = []
    if regions > 1:
        last = rows.filter(pl.col("horizon") == pl.max("horizon"))
        rises, falls = (
            last.filter(pl.col("chance") > _LIKELY, event=e).height for e in (RISE, FALL)
        )
        when = wording.period_ending(result, last["target_end_date"][0])
        rise, likely = f"a rise{_by_how_much(result)}", f"likely (over {_LIKELY:.0%})"
        found.append(
            f"By {when}, {rise} is {likely} in {rises or 'none'} of {counted(regions, 'region')}, "
            f"and a fall in {falls or 'none'}."
            if rises or falls
            else f"By {when}, neither {rise} nor a fall is {likely} in any region."
        )
    for event in (THRESHOLD, "high"):
        if (own := rows.filter(event=event)).height:
            text = _on_passing(result, own, regions > 1)
            found.append(Headline(text) if event == THRESHOLD else text)
    return found


def _on_passing(result: Forecasts, rows: pl.DataFrame, has_regions: bool) -> str:
    best = rows.sort("chance", "horizon", "name", descending=[True, False, False])
    top = best.row(0, named=True)
    what = (
        "Your threshold"
        if top["event"] == THRESHOLD
        else "Past seasons' threshold of high intensity"
    )
    when = wording.period_ending(result, top["target_end_date"])
    chance = wording.chance(top["chance"])
    if rows["name"].n_unique() == 1:
        what += f" for {listed([top['name']])}" * has_regions
        limit = wording.amount(result, top["threshold"])
        return f"{what} is {limit}. The chance of being above it is highest in {when}: {chance}."
    over = best.filter(pl.col("chance") > 0.5)["name"].unique(maintain_order=True)
    if over.is_empty():
        return (
            f"{what} is not expected to be passed in any region. The highest chance of that "
            f"is {chance}, in {listed([top['name']])} in {when}."
        )
    return (
        f"{what} is more likely than not to be passed in {len(over):,} of "
        f"{counted(rows['name'].n_unique(), 'region')}: {listed(over, 6)}."
    )


def section(result: Forecasts) -> Section:
    events = result.chances["event"].unique()
    drawn = {RISE: COLOURS[1], FALL: COLOURS[0], THRESHOLD: COLOURS[1], "high": COLOURS[1]}
    blocks: list[Chart | Listing | None] = [_of_one_region(result)]
    if result.chances["location"].n_unique() > 1:
        blocks = [_by_region(result, event, ink) for event, ink in drawn.items() if event in events]
    lead = (
        f"A rise or a fall is a change{_by_how_much(result)} from the latest value. Each chance is "
        f"for that {result._period.name} alone. All are in chances.csv."
    )
    if "high" in events:
        lead += " Past seasons give thresholds by the Moving Epidemic Method."
    return Section("Chances", lead, [*blocks, _season_thresholds(result)])


def _grid(result: Forecasts, rows: pl.DataFrame, ink: str) -> dict[str, object]:
    cells = rows.select(
        "row",
        "chance",
        column=pl.Series([wording.short_period(result, end) for end in rows["target_end_date"]]),
        text=pl.Series([wording.chance(each) for each in rows["chance"]]),
    )
    return charts.chance_grid(cells, ink)


def _of_one_region(result: Forecasts) -> Chart:
    labels = [
        _NAMES[event]
        if event in (RISE, FALL)
        else f"over {wording.amount(result, limit)} ({event.replace('_', ' ')})"
        for event, limit in result.chances["event", "threshold"].rows()
    ]
    rows = result.chances.with_columns(row=pl.Series(labels))
    return Chart("The chance of each event", "", _grid(result, rows, COLOURS[0]))


def _by_region(result: Forecasts, event: str, ink: str) -> Chart:
    rows = result.chances.filter(event=event).with_columns(
        row=pl.col("location").replace(result._names),
        rank=pl.col("chance").mean().over("location").round(6),
    )
    rows = rows.sort("rank", "location", "horizon", descending=[True, False, False])
    shown = rows.head(_MAX_ROWS * rows["horizon"].n_unique())
    caption = (
        f"The {_MAX_ROWS} regions where it is likeliest." if shown.height < rows.height else ""
    )
    title = f"The chance of {'being ' * (event == THRESHOLD)}{_NAMES[event]}"
    return Chart(title, caption, _grid(result, shown, ink))


def _season_thresholds(result: Forecasts) -> Listing | None:
    rows = result.chances.filter(pl.col("event").is_in(LEVELS), horizon=1)
    if rows["location"].n_unique() < 2:
        return None
    wide = rows.pivot("event", index="location", values="threshold")
    table = (
        wide.sort("high", "location", descending=[True, False])
        .head(_MAX_ROWS)
        .select(
            pl.col("location").replace(result._names).alias("Region"),
            *(pl.col(k).alias(k.replace("_", " ").capitalize()) for k in LEVELS if k in wide),
        )
    )
    caption = f"The {_MAX_ROWS} highest. " * (table.height < wide.height) + "From chances.csv."
    return Listing("Thresholds from past seasons", caption, table)


def track_record(result: Forecasts) -> list[str]:
    scores = result.chance_scores
    rows = [] if scores is None else scores.filter(event=RISE).to_dicts()
    return [
        f"Its chances of a rise averaged {row['chance']:.0%}, and {row['happened']:.0%} came true. "
        f"Their Brier score is {row['brier']:.3f}, against the no-change baseline's "
        f"{row['baseline_brier']:.3f}, so they did "
        f"{'better' if row['brier'] < row['baseline_brier'] else 'no better'}."
        for row in rows
        if row["forecasts"] >= _FEWEST_JUDGED
    ]


def record_section(result: Forecasts) -> Section:
    lead = (
        "The Brier score is the mean square of the chance less the outcome, 1 or 0. Lower is "
        "better, and always saying 50% scores 0.25."
    )
    if result.chance_scores is None or result.chance_calibration is None:
        return Section("", lead, ())
    table = result.chance_scores.select(
        pl.col("event")
        .replace_strict({k: formatting.capitalised(v) for k, v in _NAMES.items()})
        .alias("Event"),
        pl.col("forecasts").alias("Forecasts"),
        (100 * pl.col("chance")).round(1).alias("Mean chance, %"),
        (100 * pl.col("happened")).round(1).alias("Came true, %"),
        pl.col("brier").round(3).alias("Brier score"),
        pl.col("baseline_brier").round(3).alias("The baseline's"),
    )
    dots = result.chance_calibration.filter(
        pl.col("event").is_in([RISE, FALL, THRESHOLD, "high"]),
        pl.col("forecasts") >= _FEWEST_IN_A_DOT,
    ).with_columns(series=pl.col("event").replace("high", "high intensity"))
    caption = (
        "Sound chances lie on the line. Larger dots hold more forecasts. From "
        "chance_calibration.csv."
    )
    blocks = [
        Listing("Brier scores", "From chance_scores.csv.", table),
        Chart("Did they come true?", caption, charts.reliability(dots)) if dots.height else None,
    ]
    return Section("How such chances did", lead, blocks)
