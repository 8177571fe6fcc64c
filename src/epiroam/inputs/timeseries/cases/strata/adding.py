"""Adds up the strata of each series and date, so that no case counts twice or goes unremarked."""

from dataclasses import dataclass

import polars as pl

from epiroam.core import sums
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing.vocabulary import CASES, DEATHS, Words
from epiroam.inputs.settings import QuantitySettings, RegionSettings
from epiroam.inputs.timeseries.cases.count_columns import is_called_a_rate
from epiroam.inputs.timeseries.cases.kinds import Trend
from epiroam.inputs.timeseries.cases.reading import Reading
from epiroam.inputs.timeseries.cases.strata import totals
from epiroam.inputs.timeseries.cases.strata.repeats import ADD_ROWS, one_value_each
from epiroam.inputs.timeseries.layouts.region_rows import place_columns
from epiroam.inputs.timeseries.panel import WHOLE, series_keys

_OF_WHAT = Words(
    "pathogen virus disease organism enfermedad evento agravo doença maladie krankheit erreger "
    "malattia penyakit болезнь 疾病 疾患 unit units"
)
"""Columns whose labels are different things, and no parts of one."""
_AMOUNTS = "value", "blanks", "usual", "lacking"
_MOST_MEASURES = 8  # assumed
_REGULAR_SHARE = 0.9
"""A part with a row on this share of the dates is missed where it has none. Assumed."""


@dataclass(frozen=True)
class _Strata:
    """The cells with a column for each stratum, and by that column its name in the file.

    The finest come first.
    """

    cells: pl.DataFrame
    names: dict[str, str]
    keys: list[str]


def one_count_each(cells: pl.DataFrame, reading: Reading, messages: Messages) -> pl.DataFrame:
    """One known value for each series and date. Strata are added if asked, or if totals stand."""
    keys = [*series_keys(cells), "date"]
    if cells.n_unique(keys) == cells.height:
        return one_value_each(reading.loaded, cells.drop_nulls("value"))
    # A publisher's provinces are known to be parts, and can be millions of cells.
    is_known = reading.published_kind == "cumulative" and reading.layout.is_wide
    strata = _strata_of(cells, [] if is_known else reading.layout.labels, keys, reading)
    if reading.settings.add_rows or _all_have_totals(strata):
        _refuse_unlike_parts(strata, reading)
        cells = _added(strata, reading, messages)
    known = cells.drop_nulls("value")
    values = one_value_each(reading.loaded, known, _remedy(strata, reading))
    if strata.names and values.height < known.height:
        messages.warn(
            f"{reading.loaded.name}: rows that differ in {listed(strata.names.values())} have the "
            "same counts, and were taken once. If they are parts, set --add-rows."
        )
    return values


def _strata_of(
    cells: pl.DataFrame, labels: list[str], keys: list[str], reading: Reading
) -> _Strata:
    """Of the labels, those that tell the rows apart, and those that group these."""
    names = {f"stratum {k}": name for k, name in enumerate(labels) if name != reading.group_column}
    cells = cells.with_columns(
        reading.loaded.ids(name).fill_null(totals.BLANK).gather(cells["row"]).alias(level)
        for level, name in names.items()
    )
    series = cells.n_unique(keys) if names else 0
    sizes = {k: cells.n_unique(k) for k in names if cells.n_unique([*keys, k]) > series}
    # Of a code and a name for one thing, the name stays, as it may say "total".
    ordered = sorted(sizes, key=lambda k: (-sizes[k], cells[k].str.contains(r"\D").sum()))
    kept = list(ordered)
    for level in ordered:
        others = [each for each in kept if each != level]
        is_spare = cells.n_unique([*keys, *others]) == cells.n_unique([*keys, *kept])
        if is_spare and not any(_groups(cells, level, each) for each in others):
            kept = others
    return _Strata(cells, {level: names[level] for level in kept}, keys)


def _groups(cells: pl.DataFrame, coarse: str, fine: str) -> bool:
    """As provinces do districts."""
    return cells.n_unique(coarse) < cells.n_unique(fine) == cells.n_unique([coarse, fine])


def _all_have_totals(strata: _Strata) -> bool:
    """Whether the rows of totals alone make the series."""
    rows = strata.cells
    for level in strata.names:
        named = [label for label in rows[level].unique() if totals.is_called_total(label)]
        rows = rows.filter(pl.col(level).is_in(named))
    return bool(strata.names) and (
        rows.height == rows.n_unique(strata.keys) == strata.cells.n_unique(strata.keys)
    )


def _remedy(strata: _Strata, reading: Reading) -> str:
    if not strata.names:
        return ADD_ROWS if reading.values_are == "counts" else "Remove one of the rows."
    level, name = next(iter(strata.names.items()))
    unlike = [
        (k, each)
        for k, each in strata.names.items()
        if _OF_WHAT.occur_in(each) or _are_measures(strata.cells[k], each)
    ]
    if unlike:
        level, name = unlike[0]
    keep = f"{reading.loaded.settings.where_flag}={quoted(f'{name}={strata.cells[level][0]}', 200)}"
    remedy = f"The rows differ in {listed(strata.names.values())}. Keep some, as in {keep}"
    places = place_columns(list(strata.names.values()))
    if places and reading.by is not None and isinstance(reading.settings, RegionSettings):
        remedy += f"; or take other regions, as in --region-column={quoted(places[0])}"
    can_add = not unlike and reading.values_are == "counts"
    return f"{remedy}; or add them up with --add-rows." if can_add else f"{remedy}."


def _are_measures(labels: pl.Series, column: str) -> bool:
    """Cases beside deaths, which are among them."""
    if labels.n_unique() > _MOST_MEASURES or place_columns([column]):
        return False
    deaths = {label for label in labels.unique() if DEATHS.occur_in(label)}
    return bool(deaths) and any(map(CASES.occur_in, set(labels.unique()) - deaths))


def _refuse_unlike_parts(strata: _Strata, reading: Reading) -> None:
    """Rates do not add up, nor do diseases, unless each was asked for."""
    loaded = reading.loaded
    flag = loaded.settings.where_flag
    asked = {text.partition("=")[0].strip().casefold() for text in loaded.settings.where}
    for level, name in strata.names.items():
        labels = strata.cells[level].unique(maintain_order=True).to_list()
        is_settled = name.casefold() in asked or any(map(totals.is_called_total, labels))
        is_unlike = _OF_WHAT.are_all_of(name) or _are_measures(strata.cells[level], name)
        if is_unlike and not is_settled:
            raise InputError(
                f"The column {quoted(name)} has {listed(labels)}, which are no parts of one sum.",
                f"Choose one, as in {flag}={quoted(f'{name}={labels[0]}', 200)}. "
                "To add up several, repeat it for each.",
                loaded.name,
            )
    called = reading.measure or reading.count_column or ""
    fractions = (strata.cells["value"] % 1 != 0).any()
    can_be_told = isinstance(reading.settings, QuantitySettings)
    are_rates = (
        reading.values_are != "counts" if can_be_told else fractions and is_called_a_rate(called)
    )
    if are_rates and not _all_have_totals(strata):
        what = reading.values_are if can_be_told else "rates"
        raise InputError(
            f"{quoted(called or 'The table')} holds {what}, which cannot be added up.",
            f"Name counts with --count-column, or keep one row a date with {flag}."
            + " If they are counts, set --values-are=counts." * can_be_told,
            loaded.name,
        )


def _added(strata: _Strata, reading: Reading, messages: Messages) -> pl.DataFrame:
    where = reading.loaded.name
    value = pl.col("value")
    part = [*series_keys(strata.cells), *strata.names]
    cells = strata.cells.with_columns(blanks=value.is_null().cast(pl.Int64), usual=0.0, lacking=0.0)
    if has_blanks := cells["value"].has_nulls():
        usual = sums.mean("value").over(part).fill_null(0)
        cells = cells.with_columns(usual=usual, lacking=usual * value.is_null())
    if strata.names:
        _remark_on_rows(strata, where, messages)
    levels = list(strata.names)
    cells = _summed(cells, [*strata.keys, *levels])
    for k, level in enumerate(levels):
        beside = [*strata.keys, *levels[k + 1 :]]
        flag = reading.loaded.settings.where_flag
        stratum = totals.Stratum(strata.names[level], level, beside, where, flag)
        if reading.settings.find_totals:
            is_over_others = any(_groups(strata.cells, level, fine) for fine in levels[:k])
            cells = _counted_once(cells, stratum, is_over_others, messages)
        cells = _summed(cells, beside)
    if strata.names:
        messages.note(f"{where}: the rows of each {listed(strata.names.values())} make one count.")
    if not has_blanks:
        return cells
    rises = strata.cells.drop_nulls("value").sort("date").select(value.diff().over(part))
    stated = reading.settings.counts_are or reading.published_kind
    trend = Trend(rises["value"])
    are_totals = stated != "new" if stated else trend.climbs and trend.gained > 0
    return _with_blanks_settled(cells, strata, are_totals, reading, messages)


def _summed(cells: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """A sum is unknown only if all of its parts are."""
    amounts = [sums.total(name) for name in _AMOUNTS if name != "value"]
    total = pl.when(pl.col("value").count() > 0).then(sums.total("value"))
    return cells.group_by(keys).agg(total, *amounts, pl.min("row"))


def _counted_once(
    cells: pl.DataFrame, stratum: totals.Stratum, is_over_others: bool, messages: Messages
) -> pl.DataFrame:
    """Where a total stands, it replaces its parts, as it also has the cases that are in none."""
    if found := totals.find_totals(cells, stratum):
        messages.note(
            f"{stratum.where}: in column {quoted(stratum.name)}, {listed(found)} is the total of "
            "the other rows, and is taken in their place."
        )
        total = pl.when(pl.col(stratum.level).is_in(found)).then("value")
        cells = cells.sort("row").with_columns(total=total, best=total.max().over(stratum.beside))
        is_best = (pl.col("total") == pl.col("best")).fill_null(False)
        first = is_best & (is_best.cum_sum().over(stratum.beside) == 1)
        is_part = ~pl.col(stratum.level).is_in(found) & pl.col("best").is_null()
        cells = cells.filter(first | is_part).drop("total", "best")
    elif is_over_others:
        totals.refuse_breakdowns(cells, stratum)
    return totals.without_inner_bands(cells, stratum)


def _remark_on_rows(strata: _Strata, where: str, messages: Messages) -> None:
    """In a table with a row for each part and date: on rows that repeat, or that end early."""
    cells = strata.cells
    part = [*series_keys(cells), *strata.names]
    again = cells.height - cells.n_unique([*part, "date"])
    if again and again == cells.height - cells.n_unique([*part, "date", "value"]):
        messages.warn(
            f"{where}: {counted(again, 'row')} with the date, labels and count of another were "
            "added too. Remove any that is a copy."
        )
    if "as_of" in cells:
        return
    spans = cells.with_columns(
        dates=pl.col("date").rank("dense").over("group"), end=pl.max("date").over("group")
    )
    parts = spans.group_by(part).agg(pl.len(), pl.max("dates", "date", "end"))
    is_regular = pl.col("len") >= _REGULAR_SHARE * pl.col("dates")
    ended = parts.filter(is_regular, pl.col("len") > 1, pl.col("date") < pl.col("end"))
    if ended.height and parts.select(is_regular.mean()).item() >= _REGULAR_SHARE:
        first = ended.sort("date", *part, descending=True).row(0, named=True)
        messages.warn(
            f"{where}: the rows of {counted(ended.height, 'part')} end early, as those of "
            f"{_called(first, strata)} do on {first['date']}. Later sums may be too low."
        )


def _called(row: dict[str, str], strata: _Strata) -> str:
    labels = ", ".join(f"{name} {quoted(row[level])}" for level, name in strata.names.items())
    group = "" if row["group"] == WHOLE else quoted(row["group"])
    return " in ".join(filter(None, [labels, group])) or "a row"


def _with_blanks_settled(
    cells: pl.DataFrame, strata: _Strata, are_totals: bool, reading: Reading, messages: Messages
) -> pl.DataFrame:
    """A sum with a blank part stands, unless it lacks most of its cases or is a running total."""
    is_partial = (pl.col("blanks") > 0) & pl.col("value").is_not_null()
    partial = cells.filter(is_partial)
    if partial.is_empty():
        return cells
    unknown = is_partial & (pl.lit(are_totals) | (2 * pl.col("lacking") > pl.col("usual")))
    blanks = strata.cells.filter(pl.col("value").is_null()).join(partial, strata.keys, "semi")
    last = blanks.sort("date", "row").row(-1, named=True)
    text = (
        f"{reading.loaded.name}: a part is blank in {counted(partial.height, 'sum')}, last "
        f"{_called(last, strata)} on {last['date']}."
    )
    kept = partial.filter(~unknown)
    if kept.height:
        share = float(kept["lacking"].sum()) / (float(kept["usual"].sum()) or 1)
        text += f" The other parts were added up; the blank ones usually hold {share:.0%}."
    if dropped := partial.height - kept.height:
        why = "a running total would fall" if are_totals else "most of the cases would be lacking"
        text += f" Taken as unknown, as {why}: {counted(dropped, 'sum')}."
    messages.warn(text)
    return cells.filter(~unknown)
