"""Keeps each score to one target, in the forecasts and in the truth."""

import re
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.core.results import Messages
from epiroam.forecast.scoring.omissions import Omissions, distinct
from epiroam.forecast.scoring.submissions import Submissions
from epiroam.forecast.settings import ScoreSettings
from epiroam.inputs.parsing.columns import ColumnSpec, as_ids, normalise_name
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.timeseries.cases.counts import counts_in
from epiroam.inputs.timeseries.cases.selection import offers
from epiroam.inputs.timeseries.panel import Panel

_TARGET = ColumnSpec("the target", "", ("target", "targetvariable|targetname"))
# No running total can be scored, and a target is by week unless it says otherwise.
_STOP_WORDS = {"wk", "week", "weekly", "inc", "incident", "new", "count", "value"}


def _keywords(target: str) -> frozenset[str]:
    """Alike for "wk inc death" and "wk inc new_deaths", and empty if nothing is named."""
    words = {word.removesuffix("s") for word in re.findall(r"[^\W_]+", target.casefold())}
    return frozenset(words - _STOP_WORDS)


def _synonyms(asked: str, targets: Iterable[str]) -> list[str]:
    return [target for target in targets if _keywords(target) == _keywords(asked)]


def by_target(
    submitted: Submissions, asked: str | None, omissions: Omissions, messages: Messages
) -> dict[str, pl.DataFrame]:
    """The rows of each target. If there is only one, or one is asked for, its key is empty."""
    rows = submitted.quantiles
    names: dict[frozenset[str], list[str]] = {}
    for target in distinct(rows["target"]):
        if _keywords(target) and not _is_cumulative(target):
            names.setdefault(_keywords(target), []).append(target)
    if asked is not None or len(names) <= 1:
        return {"": _one_target(submitted, asked, omissions, messages)}
    named = pl.col("target").is_in([target for alike in names.values() for target in alike])
    omissions.keep(rows, named, "their target is a running total, or is not named", warn=True)
    parts = (rows.filter(pl.col("target").is_in(alike)) for alike in names.values())
    return {
        alike[0]: _one_target(replace(submitted, quantiles=part), None, omissions, messages)
        for alike, part in zip(names.values(), parts, strict=True)
    }


def those_in_truth(wanted: list[str], table: LoadedTable, settings: ScoreSettings) -> list[str]:
    """Of several targets, those that the truth names, in a column of targets or as a column."""
    column = _TARGET.find(table.frame.columns, None, table.name)
    labels = [] if column is None or table.holds_numbers(column) else distinct(table.ids(column))
    if settings.count_column is None:
        found = [
            each
            for each in wanted
            if _synonyms(each, labels or table.frame.columns) or offers(table, each)
        ]
    elif normalise_name(settings.count_column) in map(normalise_name, labels):
        found = []
    else:
        found = [each for each in wanted if _synonyms(each, labels)]
    if not found:
        raise InputError(
            f"The targets are {listed(wanted, 40)}, and the truth does not say which it is of.",
            'Choose one with --target, or give the truth a column "target" with these names.',
            table.name,
        )
    return found


def _is_cumulative(target: str) -> bool:
    return bool(re.search(r"\bcum", target))


def _one_target(
    submitted: Submissions, asked: str | None, omissions: Omissions, messages: Messages
) -> pl.DataFrame:
    """Models may spell the target differently, or name none."""
    present = distinct(submitted.quantiles["target"])
    weekly = [target for target in present if not _is_cumulative(target)]
    named = [target for target in weekly if _keywords(target)]
    if asked is not None and not _synonyms(asked, weekly):
        raise _no_such_target(asked, present, submitted.others)
    if not weekly:
        raise InputError(
            f"The targets are {listed(present, 40)}, which are running totals.",
            "Give forecasts of new counts.",
        )
    wanted = weekly if asked is None else _synonyms(asked, weekly)
    target = pl.col("target")
    several = target.n_unique().over("model_id") > 1
    # A model that names no target may mean this one, unless it has others.
    unnamed = target.is_in([each for each in weekly if each not in named]) & ~several
    other = "they are of another target"
    rows = omissions.keep(submitted.quantiles, target.is_in(wanted) | unnamed, other)
    if asked is not None:
        rows = omissions.keep(rows, ~several | (target == asked), other)
    if rows.is_empty() or rows.select(several.any()).item():
        raise InputError(
            f"One model has several of the targets {listed(wanted)}.", "Choose one with --target."
        )
    kept = distinct(rows["target"])
    if len(kept) > 1:
        say = messages.warn if len(set(map(_keywords, kept))) > 1 else messages.note
        say(f"Scored as one target: {listed(kept)}.")
    return rows


def _no_such_target(asked: str, present: list[str], others: pl.DataFrame) -> InputError:
    synonyms = _synonyms(asked, distinct(others["target"]))
    kinds = others.filter(pl.col("target").is_in(synonyms))["kind"]
    cause = f"There is no target {quoted(asked)}."
    if asked in present:
        cause = f"The target {quoted(asked)} is a running total."
    elif len(kinds):
        cause = f"The target {quoted(asked)} has only rows of the kind {listed(distinct(kinds))}."
    if not any(present):
        return InputError(cause, "The quantiles name no target: leave out --target.")
    return InputError(
        f"{cause} The targets with quantiles or samples are {listed(present, 40)}.",
        "Choose one that is no running total.",
    )


def read_truth(
    table: LoadedTable, rows: pl.DataFrame, settings: ScoreSettings, messages: Messages
) -> Panel:
    """The outcomes of the target of `rows`."""
    scored = distinct(rows["target"])
    target = settings.target or next((each for each in scored if _keywords(each)), None)
    if "output_type" in table.frame:
        # A hub's oracle output also says, by 0 or 1, in which bin each outcome fell.
        table = table.filter(~table.ids("output_type").is_in(["pmf", "cdf"]).fill_null(False))
    column = settings.count_column
    if target is not None:
        table = _rows_of_target(table, target, settings, messages)
        alike = _synonyms(target, table.frame.columns) if _keywords(target) else []
        column = column or (target if offers(table, target) else None)
        column = column or (alike[0] if len(alike) == 1 and table.holds_numbers(alike[0]) else None)
    counts = counts_in(table, settings.model_copy(update={"count_column": column}), messages)
    messages.understood(
        f"Truth of {quoted(target)}" if settings.target else "Truth",
        counts.source,
        counts.description,
    )
    names = pl.Series([*scored, counts.name]).str.to_lowercase()
    kinds = distinct(names.str.extract("(case|death|hosp)"))
    if len(kinds) > 1:
        messages.warn(
            f"The targets and the truth seem to count different things: {listed(kinds)}. Check "
            "--truth, --count-column and --target."
        )
    return counts


def _rows_of_target(
    table: LoadedTable, target: str, settings: ScoreSettings, messages: Messages
) -> LoadedTable:
    column = _TARGET.find(table.frame.columns, None, table.name)
    if column is None or table.holds_numbers(column):
        return table
    labels = as_ids(table.frame[column])
    if not (present := distinct(labels)):
        return table
    alike = [target] if target in present else _synonyms(target, present)
    asked = normalise_name(settings.count_column or "")
    chosen = [each for each in present if normalise_name(each) == asked]
    # Without --target, the truth's only target is evidently the one that is meant.
    only = present if len(present) == 1 and settings.target is None else []
    found = chosen or alike or only
    if len(found) != 1:
        raise InputError(
            f"The truth has no target {quoted(target)}, only {listed(present, 40)}.",
            "Give the truth of that target. If one of these is the same thing, name it with "
            "--count-column.",
            table.name,
        )
    if _keywords(found[0]) not in (_keywords(target), frozenset()):
        messages.warn(f"Forecasts of {quoted(target)} are scored against {quoted(found[0])}.")
    if others := [each for each in present if each != found[0]]:
        messages.note(f"Of the truth, {quoted(found[0])} is used, and not {listed(others, 40)}.")
    kept = table.filter((labels == found[0]).fill_null(False))
    return replace(kept, frame=kept.frame.rename({column: "target"}))
