"""Case counts: new or cumulative, daily or weekly, long or wide."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Remarks
from epiroam.inputs import series
from epiroam.inputs.columns import Role, folded
from epiroam.inputs.settings import CountSettings, TableSettings
from epiroam.inputs.sources import Source
from epiroam.inputs.tables import Sheet, read_sheet

COUNT = Role(
    "the counts",
    "--count-column",
    (
        "(new|daily|weekly)(cases|confirmed|positives)|cases(new|daily)|incidence",
        "cases|confirmed|confirmedcases|positives?|casos|cas|falle",
        "(cumulative|cum|total)(cases|confirmed)|cases(cumulative|cum|total)",
        "counts?|value|n|observation",
        ".*(cases|confirmed|casos).*",
    ),
)


@dataclass(frozen=True)
class Counts:
    table: pl.DataFrame
    """`date`, `days`, `count`: the new cases of the `days` that end on `date`. Gaps have no row."""
    earlier: float
    """Cases from before the first row."""
    description: str
    source: str
    paths: tuple[Path, ...]


def read_counts(
    source: Source, settings: CountSettings, spelling: TableSettings, remarks: Remarks
) -> Counts:
    sheet = read_sheet(source, spelling, remarks)
    if headers := series.date_headers(sheet):
        labels = series.label_columns(sheet, headers)
        sheet = _one_region(sheet, labels, settings, sheet.frame.height > 1)
        if sheet.frame.height > 1:
            remarks.note(f"{sheet.name}: {sheet.frame.height:,} rows were added up.")
        sheet, dated, column, add = series.unpivot_dates(sheet, headers), "date", "value", True
        # Publishers call running totals "daily reports", so a file's name can only say "total".
        called = "time_series_covid19" if "time_series_covid19" in sheet.name else "the table"
        origin = "one column a date"
    else:
        dated = series.find_date_column(sheet, settings.date_column)
        sheet, column = _long_form(sheet, dated, settings)
        called, origin, add = column, f"column {quoted(column)}", settings.add_rows

    values = sheet.numbers(column, whole=True)
    table = pl.DataFrame({"date": sheet.dates(dated), "value": values})
    if add:
        complete = pl.col("value").null_count() == 0
        table = table.group_by("date", maintain_order=True).agg(
            pl.when(complete).then(pl.sum("value"))
        )
    remedy = "Remove one of the rows, or if they are parts of a total, set --add-rows."
    table = series.one_row_a_date(sheet, table, remedy).drop_nulls()
    if table.height < 2:
        raise InputError(
            f"There are counts for only {counted(table.height, 'date')}.",
            "Give a series.",
            sheet.name,
        )
    cumulative = _is_cumulative(table["value"], called, settings, sheet.name, remarks)
    by_first_day = (
        settings.week_dated
        or ("start" if re.search("start|begin|commenc", folded(dated)) else "end")
    ) == "start"
    table, earlier, step = _as_intervals(
        table, cumulative, by_first_day, settings.absent_days, sheet.name
    )
    if step == 7:
        remarks.note(
            f"Each count is taken to be dated by the {'first' if by_first_day else 'last'} day of "
            "its week."
        )
    elif settings.week_dated:
        remarks.warn("--week-dated has no effect, as the counts are not weekly.")
    kind = f"{'weekly' if step == 7 else 'daily'} {'cumulative' if cumulative else 'new'} counts"
    span = f"{table['date'][0]} to {table['date'][-1]}"
    return Counts(table, earlier, f"{kind} from {origin}, {span}", sheet.name, sheet.paths)


def _one_region(
    sheet: Sheet,
    labels: list[str],
    settings: CountSettings,
    several: bool,
    dated: str | None = None,
) -> Sheet:
    known = series.regions_in(sheet, labels)
    if settings.region is not None and (labels or several):
        if (chosen := series.rows_of_region(sheet, labels, settings.region)) is None:
            raise series.unknown_region(settings.region, known, sheet.name)
        return series.without_parts(chosen, labels, dated) if dated else chosen
    if several and len(known) > 1 and not settings.add_rows:
        raise series.several_regions(known, sheet.name)
    return sheet


def _long_form(sheet: Sheet, dated: str, settings: CountSettings) -> tuple[Sheet, str]:
    names = [name for name in sheet.frame.columns if name != dated]
    labels = series.label_columns(sheet, [dated])
    numeric = [name for name in names if name not in labels and sheet.holds_numbers(name)]
    if settings.region is not None and settings.count_column is None:
        for name in numeric:
            if folded(name) == folded(settings.region):
                return sheet, name  # one column a region
    if settings.count_column is not None:
        column = COUNT.require(sheet.frame.columns, settings.count_column, sheet.name)
    elif found := COUNT.find(numeric, None, sheet.name) or COUNT.find(names, None, sheet.name):
        column = found
    elif len(numeric) == 1:
        column = numeric[0]
    elif settings.region is not None and numeric and not labels:
        raise series.unknown_region(settings.region, numeric, sheet.name)
    else:
        raise InputError(
            f"It is not clear which of {listed(numeric or names)} holds the counts.",
            "Name it with --count-column.",
            sheet.name,
        )
    labels = [name for name in labels if name != column]
    several = sheet.frame[dated].is_duplicated().any()
    return _one_region(sheet, labels, settings, several, dated), column


def _is_cumulative(
    values: pl.Series, called: str, settings: CountSettings, where: str, remarks: Remarks
) -> bool:
    steps = np.diff(values.to_numpy())
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    # A running total gives back little of what it gains; new cases go down about as much as up.
    climbs, wavers = falls <= 0.05 * rises, falls > 0.5 * rises
    name = folded(called)
    stated = settings.counts_are
    if stated is not None:
        if (stated == "cumulative" and wavers) or (
            stated == "new" and not falls and len(steps) > 30
        ):
            remarks.warn(
                f"{where}: the counts do not look {stated}, but were taken to be, as asked."
            )
        return stated == "cumulative"
    says_total = bool(re.search("cum|total|acumul|timeseriescovid19", name))
    says_new = bool(re.search("new|daily|weekly|incid", name))
    if says_new and not says_total:
        if rises and climbs and len(steps) > 30:
            remarks.warn(
                f"{where}: {quoted(called)} hardly ever falls, but by its name was taken as new "
                "cases. If it is a running total, set --counts-are=cumulative."
            )
        return False
    if says_total and not wavers:
        return True
    if not says_total and (falls > 0.15 * rises or not rises):
        return False
    if climbs:
        remarks.warn(
            f"{where}: the counts hardly ever fall, so they were taken as a running total. If they "
            "are new cases, set --counts-are=new."
        )
        return True
    raise InputError(
        f"It is not clear whether {quoted(called)} holds new cases or a running total.",
        "Set --counts-are=new or --counts-are=cumulative.",
        where,
    )


def _as_intervals(
    table: pl.DataFrame, cumulative: bool, by_first_day: bool, absent_days: str, where: str
) -> tuple[pl.DataFrame, float, int]:
    gap = pl.col("date").diff().dt.total_days()
    gaps = table.select(gap).to_series().drop_nulls()
    step = 7 if (gaps % 7 == 0).all() else 1
    if step == 7 and by_first_day:
        table = table.with_columns(pl.col("date") + pl.duration(days=6))
    if cumulative:
        return (
            table.select("date", days=gap, count=pl.col("value").diff())[1:],
            table["value"][0],
            step,
        )
    if absent_days == "zero":
        table = table.upsample("date", every=f"{step}d").fill_null(0)
    elif absent_days == "unknown" and 2 * (gaps == step).sum() < gaps.len():
        raise InputError(
            "The dates are neither daily nor weekly, so it is unclear which days a count covers.",
            "Set --absent-days=zero or --absent-days=in_next.",
            where,
        )
    days = gap.fill_null(step) if absent_days == "in_next" else pl.lit(step, pl.Int64)
    return table.select("date", days=days, count="value"), 0.0, step
