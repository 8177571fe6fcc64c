"""Reads forecasts in the hubverse layout, or the older one of the US COVID-19 Forecast Hub."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.forecast.scoring.horizons import OF_MONTHS, OF_WEEKS
from epiroam.forecast.scoring.omissions import Omissions, distinct
from epiroam.inputs.formats.sources import Source, as_list, is_path, plain_name
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, normalise_name
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.loading import LoadedTable, load_each, name_of
from epiroam.inputs.tables.opening import open_tables

_SAMPLE_ID = "sample|sampleid|draw"
_PATTERNS = {
    "model_id": ("modelid|model",),
    "reference_date": ("referencedate|origindate", "forecastdate", "origin"),
    "target": ("target",),
    "horizon": ("horizon",),
    "location": ("location", "region|geovalue|locationname"),
    "target_end_date": ("targetenddate|targetdate",),
    "output_type": ("outputtype|type",),
    "output_type_id": ("outputtypeid|quantile|quantilelevel", _SAMPLE_ID),
    "value": ("value|predicted",),
}
_COLUMNS = {
    name: ColumnSpec(quoted(name), "", (name, *patterns)) for name, patterns in _PATTERNS.items()
}
_OUTPUT_TYPES = ["quantile", "mean", "median", "point", "cdf", "pmf", "sample", "category"]
_STRAY_SHARE = 0.01  # assumed
_LEGACY_TARGET = r"^(\d+) (wk|day) ahead (.+)$"
_FURTHER_TASKS = (
    "age(group|band|class|range)?|sex|gender|race.*|ethnicity|scenario(id|name)?|pathogen|disease"
    "|variant|clade|strain|serotype|subtype|outcome(measure|variable)?|target(variable|outcome)"
)


@dataclass(frozen=True)
class Submissions:
    quantiles: pl.DataFrame
    """`file, row, model_id, target, location, submitted, reference_date, horizon,
    target_end_date, level, draw, value`; and `task_NAME` for each further column of tasks. A
    sample has a `draw` in place of a `level`. A file without horizons leaves them null."""
    others: pl.DataFrame
    """The rows that are neither, or of days: their `kind`, and whose and of what they are."""
    paths: list[Path]


def read_forecasts(source: Source, settings: TableSettings, messages: Messages) -> Submissions:
    files = [_own_forecasts(each) for each in as_list(source)]
    tables = open_tables(files, settings, messages)
    quantiles, others = zip(*map(_rows_of, load_each(tables, settings, messages)), strict=True)
    found = Submissions(
        pl.concat(quantiles, how="diagonal"),
        pl.concat(others),
        [table.file for table in tables if table.file],
    )
    if found.quantiles.is_empty():
        kinds = distinct(found.others["kind"])
        raise InputError(
            f"Nothing can be scored: there are only rows of the kind {listed(kinds)}.",
            'Give rows of the output type "quantile" or "sample", for weeks or months.',
            tables[0].name,
        )
    rows = found.quantiles
    sizes = [
        counted(number, noun)
        for column, noun in [("model_id", "model"), ("location", "location"), ("level", "quantile")]
        if (number := rows[column].drop_nulls().n_unique())
    ]
    sizes += ["samples"] * rows["level"].has_nulls()
    weeks = f"for {rows['target_end_date'].min()!s} to {rows['target_end_date'].max()!s}"
    messages.understood("Forecasts", name_of(tables), f"{', '.join(sizes)}; {weeks}")
    return found


def _own_forecasts(source: Source) -> Source:
    """Of one of our result folders, or of a hub's repository, only the forecasts are read."""
    for name in ("forecasts.csv", "model-output"):
        if is_path(source) and Path(source, name).exists():
            return Path(source, name)
    return source


def one_forecast_a_task(rows: pl.DataFrame, omissions: Omissions) -> pl.DataFrame:
    """Sorted by task and level. Rows that contradict each other are an error, unless few."""
    for name in (name for name in rows.columns if name.startswith("task_")):
        values = distinct(rows[name])
        if len(values) > 1:
            column = name.removeprefix("task_")
            raise InputError(
                f"The forecasts are of different things: the column {quoted(column)} has "
                f"{listed(values)}.",
                "Give the forecasts and the truth of one of them.",
                rows.drop_nulls(name)["file"][0],
            )
    # Without a horizon, the week of the submission tells forecasts apart.
    weeks_left = ((pl.col("target_end_date") - pl.col("submitted")).dt.total_days() + 6) // 7
    rows = rows.with_columns(lead=pl.col("horizon").fill_null(weeks_left))
    task = ["model_id", "target", "location", "target_end_date", "lead"]
    # Of two submissions in one week, the older hub counted the later.
    latest = pl.col("submitted") == pl.max("submitted").over(task)
    rows = omissions.keep(rows, latest, "a later submission replaces them")
    is_sample = pl.col("level").is_null()
    if rows["level"].has_nulls():
        is_needed = ~is_sample | is_sample.all().over(task)
        rows = omissions.keep(rows, is_needed, "they are samples, and their quantiles are scored")
        rows = _each_sample_once(rows, task)
    rows = _without_stray_doubles(rows, task, omissions).sort(*task, "level", "value")
    same = pl.all_horizontal(pl.col(key) == pl.col(key).shift() for key in task).fill_null(False)
    again = same & (pl.col("level").diff() == 0).fill_null(False)
    rise = pl.col("value").diff()
    for wrong, cause, remedy in [
        (
            again & (rise != 0),
            "appears again with another value",
            "Keep one model_id for each model, and one value of further columns such as an age.",
        ),
        (
            same & (rise < -1e-6 * pl.col("value").abs()),
            "is below the one before it",
            "Sort the quantiles.",
        ),
    ]:
        for row in rows.filter(wrong).head(1).to_dicts():
            raise InputError(
                f"The quantile {row['level']:g} of {quoted(row['location'])} for "
                f"{row['target_end_date']} {cause}.",
                remedy,
                f"{row['file']} row {row['row']}",
            )
    return rows.filter(~again)


def _without_stray_doubles(
    rows: pl.DataFrame, task: list[str], omissions: Omissions
) -> pl.DataFrame:
    """A few forecasts that a hub published twice over are no reason to refuse the rest."""
    differ = pl.col("level").is_not_null() & (pl.min("value") < pl.max("value")).over(
        *task, "level"
    )
    rows = rows.with_columns(is_double=differ).with_columns(pl.col("is_double").any().over(task))
    is_stray = pl.col("is_double") & (pl.mean("is_double").over("model_id") <= _STRAY_SHARE)
    reason = "they appear again with other values"
    return omissions.keep(rows, ~is_stray, reason, warn=True).drop("is_double")


def _each_sample_once(rows: pl.DataFrame, task: list[str]) -> pl.DataFrame:
    has_id = pl.col("draw").is_not_null()
    rows = rows.filter(~has_id | pl.struct(*task, "draw", "value").is_first_distinct())
    for row in (
        rows.filter(has_id, ~pl.struct(*task, "draw").is_first_distinct()).head(1).to_dicts()
    ):
        raise InputError(
            f"The sample {quoted(row['draw'])} of {quoted(row['location'])} for "
            f"{row['target_end_date']} appears again with another value.",
            "Keep one model_id for each model, and one value of further columns such as an age.",
            f"{row['file']} row {row['row']}",
        )
    return rows


def _rows_of(table: LoadedTable) -> tuple[pl.DataFrame, pl.DataFrame]:
    """As the two tables of `Submissions`."""
    column = {
        key: spec.find(table.frame.columns, None, table.name) for key, spec in _COLUMNS.items()
    }
    are_samples = re.fullmatch(_SAMPLE_ID, normalise_name(column["output_type_id"] or ""))
    kinds = pl.repeat("sample" if are_samples else "quantile", table.frame.height, eager=True)
    if kind := column["output_type"]:
        kinds = as_ids(table.frame[kind]).str.to_lowercase()
        unknown = ~kinds.is_in(_OUTPUT_TYPES).fill_null(False)
        table.refuse(unknown, kind, "is no output type", f"Give one of {listed(_OUTPUT_TYPES)}.")
    if name := column["output_type_id"]:
        # The least and the most that can happen have no part in an interval score.
        is_extreme = to_measures(table.frame[name]).is_in([0.0, 1.0]).fill_null(False)
        kinds = kinds.set(is_extreme & (kinds == "quantile"), "quantile 0 or 1")
    other = ~kinds.is_in(["quantile", "sample"])
    others = _labels(table.filter(other), column).with_columns(kind=kinds.filter(other))
    rows = _quantile_rows(table.filter(~other), column, kinds.filter(~other) == "sample")
    unweekly = rows.drop_nulls("kind").select(others.columns)
    return rows.filter(pl.col("kind").is_null()).drop("kind"), pl.concat([others, unweekly])


def _model_in_name(table: LoadedTable) -> str:
    path = table.tables[0].path
    return re.sub(r"^\d{4}-\d\d-\d\d-", "", plain_name(path).stem) if path else "forecasts"


def _labels(table: LoadedTable, column: dict[str, str | None]) -> pl.DataFrame:
    """Enough to name rows that are not scored, which therefore need not be faultless."""
    usual = {"model_id": _model_in_name(table), "target": "", "location": "all"}
    labels = table.origins.select("file").with_columns(
        (as_ids(table.frame[name]) if (name := column[key]) else pl.lit(None, pl.String))
        .fill_null(otherwise)
        .alias(key)
        for key, otherwise in usual.items()
    )
    labels = labels.with_columns(
        pl.col("target").str.replace(_LEGACY_TARGET, "${2} ${3}"),
        reference_date=pl.lit(None, pl.Date),
    )
    if (dated := column["reference_date"]) and labels.height:
        with suppress(InputError):
            return labels.with_columns(reference_date=table.dates(dated, optional=True))
    return labels


def _quantile_rows(
    table: LoadedTable, column: dict[str, str | None], is_sample: pl.Series
) -> pl.DataFrame:
    """As `Submissions.quantiles`, with a `kind` that is null for what can be scored."""
    names = table.frame.columns

    def needed(key: str) -> str:
        return _COLUMNS[key].require(names, None, table.name)

    def text(key: str, otherwise: str) -> pl.Series | pl.Expr:
        if (name := column[key]) is None:
            return pl.lit(otherwise)
        values = as_ids(table.frame[name])
        table.refuse(values.is_null(), name, "names nothing", "Fill it in.")
        return values

    ids = table.frame[needed("output_type_id")]
    # The id of a sample may be any text.
    levels = table.frame.with_columns(pl.when(~is_sample).then(ids).alias(ids.name))
    level = replace(table, frame=levels).numbers(ids.name)
    draw = as_ids(ids).replace("NA", None) if is_sample.any() else pl.lit(None, pl.String)
    value = table.numbers(needed("value"))
    outside = ~level.is_between(0, 1, "none").fill_null(False) & ~is_sample
    table.refuse(
        outside, needed("output_type_id"), "is no quantile level", "Give a share between 0 and 1."
    )
    table.refuse(
        value.is_null(), needed("value"), "gives no forecast", "Fill it in, or remove the forecast."
    )
    further = [name for name in names if re.fullmatch(_FURTHER_TASKS, normalise_name(name))]
    rows = table.origins.with_columns(
        *(as_ids(table.frame[name]).alias(f"task_{normalise_name(name)}") for name in further),
        model_id=text("model_id", _model_in_name(table)),
        target=text("target", ""),
        location=text("location", "all"),
        submitted=table.dates(needed("reference_date")),
        level=level.round(6),
        draw=pl.when(is_sample).then(draw),
        value=value,
    )
    return _with_horizons(rows, table, column)


def _with_horizons(
    rows: pl.DataFrame, table: LoadedTable, column: dict[str, str | None]
) -> pl.DataFrame:
    """Adds what the layout leaves implicit. The older one has the horizon within the target."""
    ahead, unit, what = (pl.col("target").str.extract(_LEGACY_TARGET, k) for k in (1, 2, 3))
    horizon: pl.Expr = ahead.cast(pl.Int64)
    if column["horizon"]:
        horizon = pl.lit(table.numbers(column["horizon"]).cast(pl.Int64))
    end = (
        pl.when(pl.col("target").str.contains(OF_MONTHS))
        .then(pl.col("submitted").dt.offset_by(pl.format("{}mo", horizon)).dt.month_end())
        .otherwise(pl.col("submitted") + pl.duration(weeks=horizon))
    )
    if column["target_end_date"] or not column["horizon"]:
        name = _COLUMNS["target_end_date"].require(table.frame.columns, None, table.name)
        end = pl.lit(table.dates(name, optional=True))
    elif not rows["target"].str.contains(f"^$|{OF_WEEKS}|{OF_MONTHS}").all():
        raise InputError(
            "Nothing says whether the horizons count weeks or days.",
            'Add a column "target_end_date".',
            table.name,
        )
    rows = rows.with_columns(horizon=horizon, target_end_date=end)
    counted_back = pl.col("target_end_date") - pl.duration(weeks="horizon")
    return rows.with_columns(
        reference_date=pl.when(what.is_null()).then("submitted").otherwise(counted_back),
        target=pl.coalesce(unit + " " + what, "target"),
        kind=pl.when(unit == "day")
        .then(pl.lit("daily quantile"))
        .when(pl.col("target_end_date").is_null())
        .then(pl.lit("undated quantile")),
    )
