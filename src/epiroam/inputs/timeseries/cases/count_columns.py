"""Finds the column of counts: not a rate, not a part, and not one measure among "regions"."""

import re

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.inputs.parsing import vocabulary
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.inputs.parsing.vocabulary import Words, words_of
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.cases.kinds import Trend
from epiroam.inputs.timeseries.layouts.layout import Layout

COUNT = ColumnSpec(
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
_OF_CASES = (
    vocabulary.CASES | vocabulary.COUNT | vocabulary.NEW | vocabulary.CUMULATIVE | vocabulary.TOTAL
) | vocabulary.QUALIFIERS
_MEASURES = vocabulary.CASES | vocabulary.DEATHS | vocabulary.RATE | vocabulary.CUMULATIVE | Words(
    "test tests tested tamponi pruebas negativ hosp* ospedal ricover icu uci rea intensiv admi* "
    "ingres recover recuper guariti genesen sembuh active activos incid vaccin doses patients "
    "visits consult specimens samples"
)  # fmt: skip
_NO_COUNTS = vocabulary.POPULATION | Words("lat lon lng long latitud longitud denominator")
_OTHER_CASES = vocabulary.DEATHS | Words(
    "active activos ativos recover recuper hospitalized hospitalised hospitaliz icu severe graves "
    "imported importados previous anterior"
)  # fmt: skip
# All are assumed.
_FEWEST_ROWS_OF_A_SUM = 3
_STEADY_RATIO = 0.02
"""A rounded rate differs from its count over the population by no more than this, and 1."""
_FEWEST_RISES = 12


def is_called_a_measure(name: str) -> bool:
    name = re.sub(r"\bFall ", "", name)  # in the names of places, and not German for "case"
    return _MEASURES.occur_in(name) or bool(COUNT.candidates([name]))


def find_count_columns(
    loaded: LoadedTable, layout: Layout, group: str | None, given: str | None
) -> list[str]:
    """The column of counts; or if none stands out, all that could be. Empty if wide."""
    if layout.is_wide:
        return []
    if given is not None:
        return [COUNT.require(loaded.frame.columns, given, loaded.name)]
    dated = {layout.date, *layout.vintages, group}
    names = [name for name in loaded.frame.columns if name not in dated]
    numbers = [name for name in layout.numbers if name != group]
    whole = [name for name in numbers if not is_rate(loaded, name)]
    named = _called_counts(whole) or COUNT.candidates(numbers) or COUNT.candidates(names)
    others = [name for name in whole if not _NO_COUNTS.occur_in(name)]
    if named and others and all(map(is_called_a_rate, named)):
        raise unclear_counts([*others, *named], loaded.name)
    if len(named) == 1 and (rivals := _likelier_than(named[0], others)):
        raise unclear_counts([*rivals, *named], loaded.name)
    if named:
        return [_best_of(named, whole, loaded, group)]
    if not numbers:
        raise unclear_counts(names, loaded.name)
    if group:
        return others or numbers
    return [name for name in numbers if not _NO_COUNTS.are_all_of(name)] or numbers


def unclear_counts(candidates: list[str], where: str) -> InputError:
    if not candidates:
        return InputError("No column is left to hold the counts.", "Export them too.", where)
    cause = f"It is not clear which of {listed(candidates)} holds the counts."
    return InputError(cause, "Name it with --count-column.", where)


def _called_counts(names: list[str]) -> list[str]:
    """In English, or else in other languages; there, new cases come before totals."""
    if found := COUNT.candidates(names):
        return found
    plain = [name for name in names if all(map(_OF_CASES.occur_in, words_of(name)))]
    cases = [name for name in plain if vocabulary.CASES.occur_in(name)]
    new = [name for name in cases if vocabulary.NEW.occur_in(name)]
    return new or cases or [name for name in plain if vocabulary.COUNT.occur_in(name)]


def _likelier_than(name: str, others: list[str]) -> list[str]:
    """The word "cases" proves little in `fatal_cases`; and beside positives, `n` may be tests."""
    cases = [n for n in others if vocabulary.CASES.occur_in(n) and not _OTHER_CASES.occur_in(n)]
    if words_of(name) == ["n"]:
        return [each for each in cases if "positiv" in each.casefold()]
    if not _OTHER_CASES.occur_in(name):
        return []
    return cases or [each for each in others if not is_called_a_measure(each)]


def _best_of(named: list[str], whole: list[str], loaded: LoadedTable, group: str | None) -> str:
    if len(named) > 1:
        plain = [name for name in named if not vocabulary.CUMULATIVE.occur_in(name)]
        if len(plain) == 1 and vocabulary.NEW.occur_in(plain[0]):
            return plain[0]
        named = sorted(named, key=lambda name: name not in plain)
        return total_among(loaded, named) or COUNT.require_one(named, loaded.name)
    (name,) = named
    rivals = _called_counts([each for each in whole if each != name])
    if rivals and _is_a_flag_beside(loaded, name, rivals[0]):
        return COUNT.require_one([rivals[0], name], loaded.name)
    if words_of(name) != ["incidence"] or len(rivals) != 1:
        return name
    # Epidemiologists call both new cases and their rate so, and a rate may be rounded.
    if _is_proportional(loaded, name, rivals[0], group):
        return rivals[0]
    series = loaded.frame.select(_figures(loaded, rivals[0]), *([group] if group else []))
    rises = series.select(pl.nth(0).diff().over(group or pl.lit(0))).to_series()
    is_total = Trend(rises).climbs or Trend(-rises).climbs
    return name if is_total else COUNT.require_one([*rivals, name], loaded.name)


def _is_a_flag_beside(loaded: LoadedTable, name: str, rival: str) -> bool:
    """A "new case" of -1, 0 or 1 may only mark the rows, where a "number of cases" stands too."""
    is_amount = vocabulary.COUNT.occur_in(rival) and vocabulary.CASES.occur_in(rival)
    if not is_amount or (vocabulary.CUMULATIVE | vocabulary.TOTAL).occur_in(rival):
        return False
    return bool((_figures(loaded, name).abs() <= 1).all())


def _figures(loaded: LoadedTable, name: str) -> pl.Series:
    try:
        return loaded.numbers(name, whole=True)
    except InputError:  # which is told if this column is chosen
        return to_measures(loaded.frame[name])


def is_rate(loaded: LoadedTable, name: str) -> bool:
    """Mostly fractions; or whole numbers that are called a rate, and not so as to say "per day"."""
    values = _figures(loaded, name).drop_nulls()
    if mostly(values.filter(values != 0) % 1 != 0):
        return True
    return is_called_a_rate(name)


def is_called_a_rate(name: str) -> bool:
    per_time = re.search("(?i)per.?(day|week|month)", name)
    return "%" in name or (vocabulary.RATE.occur_in(name) and not per_time)


def _is_proportional(loaded: LoadedTable, rate: str, count: str, group: str | None) -> bool:
    table = pl.DataFrame({"rate": _figures(loaded, rate), "count": _figures(loaded, count)})
    table = table.with_columns(group=loaded.ids(group) if group else pl.lit("")).drop_nulls()
    expected = pl.col("count") * (pl.sum("rate") / pl.sum("count")).over("group")
    close = (pl.col("rate") - expected).abs() <= 1 + _STEADY_RATIO * expected
    return bool(table.select(close.all()).item())


def total_among(loaded: LoadedTable, names: list[str]) -> str | None:
    """The column that is the sum of the others in nearly every row, if there is one."""
    if len(names) <= 2:
        return None
    table = pl.DataFrame([_figures(loaded, name).fill_null(0) for name in names])
    sums = table.sum_horizontal()
    table = table.filter(sums > 0)
    if table.height < _FEWEST_ROWS_OF_A_SUM:
        return None
    shares = {each.name: (2 * each == sums.filter(sums > 0)).sum() / each.len() for each in table}
    found = [name for name, share in shares.items() if share > 0.9]
    return found[0] if len(found) == 1 else None


def require_a_total(loaded: LoadedTable, names: list[str]) -> str:
    """Of columns that are not called counts, the total of the others; but not, say, all tests."""
    total = total_among(loaded, names)
    if total and vocabulary.TOTAL.occur_in(total) and not is_called_a_measure(total):
        return total
    raise unclear_counts(names, loaded.name)


def require_regions(loaded: LoadedTable, layout: Layout, names: list[str]) -> None:
    """Columns are taken for regions only if they are not called measures, and move alike."""
    called = [name for name in names if is_called_a_measure(name)]
    rows = pl.DataFrame([_figures(loaded, name) for name in names])
    order = loaded.dates(layout.date or "").arg_sort()
    trends = {each.name: Trend(each.diff()) for each in rows[order]}
    totals = [n for n, t in trends.items() if not t.lost and t.rises >= _FEWEST_RISES]
    new = [
        name for name, trend in trends.items() if trend.wavers and trend.falls >= _FEWEST_RISES / 3
    ]
    if 3 * len(called) >= len(names):
        reason = f"{quoted(called[0])} is called like a measure"
    elif totals and new and any(trends[name].falls_often for name in new):
        reason = f"{quoted(totals[0])} never falls, and {quoted(new[0])} goes up and down"
    else:
        return
    raise InputError(
        f"The columns {listed(names)} may be different measures, and not regions: {reason}.",
        "Name the counts with --count-column, or set --columns-are=regions.",
        loaded.name,
    )
