"""Turns forecasts into the rows that a hub's plan calls for."""

import datetime as dt
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import polars as pl
from scipy.special import ndtri

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.random import stream
from epiroam.core.results import Messages
from epiroam.core.scores import LEVELS, MEDIAN
from epiroam.forecast.history import Archive
from epiroam.forecast.hub import outputs
from epiroam.forecast.hub.config import HORIZONS, LOCATIONS, TARGET_DATES, Hub, OutputType
from epiroam.forecast.hub.files import RoundFile, Submission, column_types
from epiroam.forecast.hub.metadata import metadata_stub
from epiroam.forecast.hub.plan import Entry, Plan
from epiroam.forecast.hub.tasks import tasks_in
from epiroam.forecast.outlook.distribution import Distributions
from epiroam.forecast.settings import SharedSettings


def submission_of(
    plan: Plan,
    forecasts: pl.DataFrame,
    archive: Archive,
    members: Sequence[str],
    counted_thing: str,
    settings: SharedSettings,
    messages: Messages,
) -> Submission:
    """`forecasts` as in `Forecasts`. `members` and `counted_thing` are for the metadata."""
    hub = plan.hub
    files = {}
    entries = [entry for entry in plan.entries if entry.steps]
    for path, group in groupby(entries, lambda entry: entry.path):
        own = list(group)
        parts = [
            part for e in own for part in _rows(e, forecasts, archive, settings, hub, messages)
        ]
        if parts:
            block = own[0].task.round
            types = column_types(hub, block)
            rows = pl.concat(
                [pl.DataFrame(schema=dict.fromkeys(types, pl.String)), *parts], how="diagonal"
            )
            tasks = [task for task in tasks_in(hub) if task.round is block]
            names = dict.fromkeys(n for t in tasks for n in (*t.target.keys, *t.further_columns))
            subjects = {
                n: [str(v) for t in tasks for v in t.spec.choices((n,)).values] for n in names
            }
            files[path] = RoundFile(rows, types, subjects)
    if not files:
        raise InputError(
            "None of the hub's locations has a forecast.", "Give longer counts of them.", hub.source
        )
    last = next(entry for entry in reversed(entries) if entry.path in files)
    _warn_of_gaps(entries, files, messages)
    _warn_of_the_rest(last, hub, messages)
    findings = [_summary(last, files), *_not_made(last, hub, archive)]
    drafts = {}
    inputs = [f"{last.task.target.target_name or counted_thing}, by {archive.period.name}"]
    inputs += ["a leading series"] * (archive.leading is not None) + list(archive.covariates)
    inputs += ["older series of like epidemics"] * bool(archive.older)
    name = f"model-metadata/{settings.model_id}"
    if not (hub.root and any((hub.root / f"{name}.{end}").is_file() for end in ("yml", "yaml"))):
        drafts[f"{name}.yml"], left = metadata_stub(
            hub.metadata_schema, settings.model_id, members, inputs
        )
        if left:
            findings.append(f"In hubverse/{name}.yml, only you can fill in {listed(left, 20)}.")
    return Submission(files, drafts, findings)


def _rows(
    entry: Entry,
    forecasts: pl.DataFrame,
    archive: Archive,
    settings: SharedSettings,
    hub: Hub,
    messages: Messages,
) -> list[pl.DataFrame]:
    """A frame of text for each output type."""
    task = entry.task
    places, quantiles = _quantiles(entry, forecasts, archive, messages)
    _require_locations(entry, places, hub)
    if not places:
        return []
    made = Distributions(
        quantiles.reshape(-1, len(LEVELS)), archive.quantity.is_count, archive.quantity.upper
    )
    columns: dict[str | None, Sequence[object]] = {
        task.round.date_column: [entry.day],
        task.spec.column(LOCATIONS): [place for place in places for _ in entry.steps],
        task.spec.column(HORIZONS): [step.horizon for step in entry.steps] * len(places),
        task.spec.column(TARGET_DATES): [step.date for step in entry.steps] * len(places),
        **{name: [cell] for name, cell in entry.cells.items()},
    }
    size = len(made.quantiles)
    tasks = pl.DataFrame(
        {k: [str(cell) for cell in v] * (size // len(v)) for k, v in columns.items() if k}
    )
    ahead = np.array([step.ahead for step in entry.steps], float)
    parts = []
    for kind in entry.kinds:
        output = task.spec.output_type[kind]
        if kind not in ("pmf", "cdf"):
            _require_within(made, output, entry, hub)
        rng = stream(settings.seed, "samples", str(entry.day), task.number)
        found = outputs.values_of(kind, output, made, ahead, rng)
        forecast, position = np.divmod(np.arange(found.values.size), len(found.ids))
        ids = pl.Series([None if i is None else str(i) for i in found.ids], dtype=pl.String)
        ids = ids.gather(position)
        if kind == "sample" and output.output_type_id_params:
            units = _sample_units(entry, places, output, hub)[forecast // len(ahead)]
            ids = pl.Series(units * len(found.ids) + position + 1).cast(pl.String)
            _require_short(ids, output.output_type_id_params.max_length, hub)
        values = pl.Series(found.values.ravel() + 0.0)
        text = (values.cast(pl.Int64) if found.are_whole else values).cast(pl.String)
        parts.append(
            tasks[forecast].with_columns(output_type=pl.lit(kind), output_type_id=ids, value=text)
        )
    return parts


def _quantiles(
    entry: Entry, forecasts: pl.DataFrame, archive: Archive, messages: Messages
) -> tuple[list[str], Floats]:
    """The hub's locations that have every step, and `[location, step, level]`."""
    rows = forecasts.filter(
        pl.col("location").is_in(list(entry.places)), reference_date=archive.date(entry.week)
    ).sort("location", "horizon", "output_type_id")
    labels = rows["location"].unique(maintain_order=True).to_list()
    if not labels:
        return [], np.empty(0)
    future = rows["value"].to_numpy().reshape(len(labels), -1, len(LEVELS))
    steps = []
    for step in entry.steps:
        if step.ahead > 0:
            steps.append(future[:, step.ahead - 1])
        else:
            reported = _reported(archive, entry.week, step.ahead)
            steps.append(reported[[archive.regions.index(label) for label in labels]])
            messages.warn(
                f"The hub requires horizon {step.horizon}, which is already reported. It is given "
                "as reported, with no spread unless it was nowcast."
            )
    quantiles = np.stack(steps, axis=1)
    whole = np.isfinite(quantiles).all(axis=(1, 2))
    return [entry.places[label] for label in np.array(labels)[whole]], quantiles[whole]


def _reported(archive: Archive, week: int, ahead: int) -> Floats:
    """`[region, level]`, for a period up to the origin."""
    history = archive.history(week)
    if week + ahead < 0:
        return np.full((len(archive.regions), len(LEVELS)), np.nan)
    error = np.reshape(history._nowcast_error if ahead == 0 else 0.0, (-1, 1))
    return np.asarray(history.counts[:, [ahead - 1]].clip(0) * np.exp(error * ndtri(LEVELS)))


def _require_locations(entry: Entry, places: list[str], hub: Hub) -> None:
    choices = entry.task.spec.choices(LOCATIONS)
    if lacking := [each for each in choices.required if str(each) not in places]:
        raise InputError(
            f"The hub requires {listed(lacking)}, of which there is no forecast for the round of "
            f"{entry.day}.",
            "Add their counts, under the hub's names. Check --region and --exclude too.",
            hub.source,
        )


def _warn_of_gaps(entries: list[Entry], files: dict[str, RoundFile], messages: Messages) -> None:
    lacking = set()
    for entry in entries:
        if column := entry.task.spec.column(LOCATIONS):
            sent = set(files[entry.path].rows[column].unique() if entry.path in files else ())
            lacking |= set(entry.places.values()) - sent
    if lacking:
        which = "some of the hub's files lack" if len(files) > 1 else "the hub's file lacks"
        messages.warn(f"For want of a forecast, {which} {listed(sorted(lacking), len(lacking))}.")


def _require_within(made: Distributions, output: OutputType, entry: Entry, hub: Hub) -> None:
    """A tail may be cut to the hub's bounds, but most medians beyond them mean another unit."""
    most = output.value.maximum
    medians = made.quantiles[:, MEDIAN]
    if most is not None and (medians > most).mean() > 0.5:
        raise InputError(
            f"The hub takes values of {quoted(entry.task.target.name)} up to {most:g}, and the "
            f"forecasts lie near {np.median(medians):.3g}.",
            f"Give the values in its unit, {quoted(entry.task.target.target_units)}.",
            hub.source,
        )


def _sample_units(entry: Entry, places: list[str], output: OutputType, hub: Hub) -> Ints:
    """For each place, the number of its set of samples. No two sets in a file may share ids."""
    task = entry.task
    locations = {
        str(each): None
        for spec in task.round.model_tasks
        for each in spec.choices(LOCATIONS).values
    }
    stratum = 0
    for name, choices in task.further_columns.items():
        stratum = stratum * len(choices.values) + choices.values.index(entry.cells[name])
    targets = sum(each.round is task.round for each in tasks_in(hub))
    first = (stratum * targets + task.number) * max(len(locations), 1)
    rule = output.output_type_id_params
    apart = rule and rule.compound_taskid_set
    if locations and (apart is None or task.spec.column(LOCATIONS) in apart):
        return np.array([first + list(locations).index(place) for place in places])
    return np.full(len(places), first)


def _require_short(ids: pl.Series, most: int | None, hub: Hub) -> None:
    if most is not None and (ids.str.len_chars() > most).any():
        cause = f"The ids of the samples would be longer than the hub's {most} characters."
        raise InputError(cause, "Leave samples out of --output-types.", hub.source)


def _warn_of_the_rest(entry: Entry, hub: Hub, messages: Messages) -> None:
    task = entry.task
    siblings = [each for each in tasks_in(hub) if each.round is task.round]
    lacking = [
        each.target.name
        for each in siblings
        if each.target.name != task.target.name
        and (
            each.is_mandatory
            or (
                each.spec is task.spec
                and all(v in task.spec.task_ids[k].required for k, v in each.target.keys.items())
            )
        )
    ]
    lacking += [
        f"{name}={value}"
        for name, choices in task.further_columns.items()
        for value in choices.required
        if value != entry.cells[name]
    ]
    if lacking:
        messages.warn(
            f"The hub also requires {listed(lacking, 20)}, and refuses a file without. Forecast "
            "each into the same --out, which adds it to the file."
        )


def _summary(last: Entry, files: dict[str, RoundFile]) -> str:
    spec = last.task.spec
    rows = files[last.path].rows
    what = ", ".join(rows["output_type"].unique(maintain_order=True))
    if column := spec.column(LOCATIONS):
        what += (
            f" for {rows[column].n_unique()} of its {len(spec.task_ids[column].values)} locations"
        )
    if spec.column(HORIZONS):
        what += f", at the horizons {', '.join(str(step.horizon) for step in last.steps)}"
    days = last.task.round.days_due
    due = f" It is due by {last.day + dt.timedelta(days[1])}." if days else ""
    if len(files) > 1:
        return f"The hub's {counted(len(files), 'file')} end with hubverse/{last.path}: {what}."
    return f"The hub's file is hubverse/{last.path}: {what}.{due}"


def _not_made(entry: Entry, hub: Hub, archive: Archive) -> list[str]:
    task = entry.task
    reasons = [
        f"{quoted(each.target.name)} {why}"
        for each in tasks_in(hub)
        if each.round is task.round and (why := each.obstacle(archive.period))
    ]
    optional = []
    for kind, output in task.spec.output_type.items():
        if why := outputs.obstacle(kind, output):
            reasons.append(f"for the output type {quoted(kind)}, {why}")
        elif kind not in entry.kinds:
            optional.append(kind)
    found = [f"These cannot be made: {'; '.join(dict.fromkeys(reasons))}."] if reasons else []
    if optional:
        found.append(f"The hub also takes {listed(optional)}, which --output-types adds.")
    return found
