"""Settles what each of a hub's rounds gets, before anything is forecast."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from epiroam.core.errors import InputError, counted, listed, quoted
from epiroam.core.results import Messages
from epiroam.forecast.history import Archive
from epiroam.forecast.hub import outputs
from epiroam.forecast.hub.config import HORIZONS, LOCATIONS, TARGET_DATES, Cell, Hub, read_hub
from epiroam.forecast.hub.dates import Alignment, Grid, Listed, align
from epiroam.forecast.hub.files import FORMATS
from epiroam.forecast.hub.tasks import Task, chosen_tasks, fixed_cells, with_stated
from epiroam.forecast.settings import SharedSettings
from epiroam.inputs.geo.region_codes import Region, counterparts, regions_named
from epiroam.inputs.timeseries.panel import WHOLE


@dataclass(frozen=True)
class Step:
    """One of the hub's horizons."""

    ahead: int
    """Periods from the origin; 0 or less if it is already reported."""
    horizon: int
    date: dt.date


@dataclass(frozen=True)
class Entry:
    """What one task gets from one origin."""

    task: Task
    week: int
    day: dt.date
    """That of the round."""
    steps: list[Step]
    places: dict[str, str]
    """The hub's location for each of our labels."""
    cells: dict[str, Cell]
    kinds: list[str]
    path: str


@dataclass(frozen=True)
class Plan:
    hub: Hub
    entries: list[Entry]


def plan_for(
    source: str | Path | None,
    archive: Archive,
    regions: Sequence[Region],
    origins: Sequence[int],
    settings: SharedSettings,
    messages: Messages,
) -> Plan | None:
    """None without a hub."""
    if source is None:
        if settings.round_lag is not None or settings.hub_task or settings.output_types:
            raise InputError(
                "--round-lag, --hub-task and --output-types are about a hub.",
                "Give its tasks.json with --hub.",
            )
        return None
    hub = read_hub(source)
    stated = dict(each.partition("=")[::2] for each in settings.hub_task)
    tasks = chosen_tasks(hub, settings, archive.quantity, archive.period, messages)
    tasks = with_stated(tasks, stated, hub.source)
    grid = Grid(archive.period, archive.date(origins[-1]))
    lists = [Listed(task, grid, hub.source) for task in tasks]
    entries: list[Entry] = []
    for listed_ in _nearby(lists, archive.date(origins[0]), grid.anchor):
        task = listed_.task
        alignment = align(
            listed_, hub, settings.model_id, settings.round_lag, settings.first_horizon
        )
        days = {week: day for week in origins if (day := alignment.round_of(archive.date(week)))}
        if days and (places := _places(task, regions, hub.source)):
            cells = fixed_cells(task, stated, hub.source)
            kinds = outputs.chosen_types(task, settings.output_types, hub.source)
            for week, day in days.items():
                steps = _steps(alignment, archive.date(week), settings.horizons, messages)
                path = _path(hub, task, day, settings.model_id)
                entries.append(Entry(task, week, day, steps, places, cells, kinds, path))
            _tell(entries[-1], alignment, archive, messages)
    _require_rounds(entries, lists, regions, archive, origins, messages)
    return Plan(hub, sorted(entries, key=lambda entry: entry.week))


def _nearby(lists: list[Listed], first: dt.date, last: dt.date) -> list[Listed]:
    """Other seasons may have had other rules, which need not be understood."""
    reach = dt.timedelta(5 * lists[0].grid.period.days)
    return [
        each
        for each in lists
        if not each.rounds or any(first - reach <= day <= last + reach for day in each.rounds)
    ]


def _places(task: Task, regions: Sequence[Region], source: str) -> dict[str, str]:
    offered = [str(value) for value in task.spec.choices(LOCATIONS).values]
    labels = [region.label for region in regions]
    if (not offered and len(labels) == 1) or (labels == [WHOLE] and len(offered) == 1):
        return {labels[0]: next(iter(offered), "")}
    if not offered or labels == [WHOLE]:
        raise InputError(
            f"The hub has {counted(len(offered), 'location')}, and the counts "
            + (f"have {len(labels)} regions." if len(labels) > 1 else "name none."),
            f"Add a column of locations, such as {listed(offered, 3)}."
            if offered
            else "Choose one with --region.",
            source,
        )
    exact = {label: label for label in labels if label in offered}
    rest = [region for region in regions if region.label not in exact]
    free = [each for each in regions_named(offered) if each.label not in exact]
    found = {r.label: o.label for r, o in zip(rest, counterparts(rest, free), strict=True) if o}
    for place, times in Counter(found.values()).items():
        if times > 1:
            alike = [label for label in found if found[label] == place]
            cause = f"The regions {listed(alike)} are all the hub's {quoted(place)}."
            raise InputError(cause, "Keep one, with --exclude.", source)
    return exact | found


def _steps(alignment: Alignment, origin: dt.date, most: int, messages: Messages) -> list[Step]:
    lists = alignment.listed
    grid, spec, unit = lists.grid, lists.task.spec, lists.grid.period.name
    before = alignment.first_horizon - 1
    required = {int(each) for each in spec.choices(HORIZONS).required}
    if lists.horizons:
        aheads = [each - before for each in lists.horizons if each > before or each in required]
    else:
        aheads = list(range(1, most + 1))
        required = {
            grid.index(dt.date.fromisoformat(str(day))) - grid.index(origin) + before
            for day in spec.choices(TARGET_DATES).required
        }
    if required and (needed := max(required) - before) > most:
        raise InputError(
            f"The hub requires horizon {max(required)}, which is {counted(needed, unit)} after "
            "the counts.",
            f"Set --{unit}s={needed}.",
            lists.source,
        )
    if beyond := [ahead + before for ahead in aheads if ahead > most]:
        messages.warn(
            f"The hub also takes the horizons {listed(beyond)}. For them, set "
            f"--{unit}s={beyond[-1] - before}."
        )
    steps = []
    for ahead in (each for each in aheads if each <= most):
        index = grid.index(origin) + ahead
        if not lists.ends or index in lists.ends:
            steps.append(Step(ahead, ahead + before, lists.ends.get(index, grid.end(index))))
        elif ahead + before in required:
            raise InputError(
                f"The hub requires horizon {ahead + before}, but does not list the {unit} to "
                f"{grid.end(index)}, which that would be.",
                "Check --round-lag and --first-horizon against the hub's instructions.",
                lists.source,
            )
        elif lists.horizons:
            messages.warn(f"The hub does not list the {unit} to {grid.end(index)}; it is left out.")
    return steps


def _path(hub: Hub, task: Task, day: dt.date, model_id: str) -> str:
    block = task.round
    accepted = block.file_format or hub.admin.file_format or FORMATS
    ending = next((each for each in FORMATS if each in accepted), None)
    if ending is None:
        cause = f"The hub takes only files of the format {listed(accepted)}."
        raise InputError(cause, "Leave out --hub.", hub.source)
    round_id = day if block.round_id_from_variable else block.round_id
    return f"model-output/{model_id}/{round_id}-{model_id}.{ending}"


def _tell(entry: Entry, alignment: Alignment, archive: Archive, messages: Messages) -> None:
    task, source = entry.task, alignment.listed.source
    origin, unit = archive.date(entry.week), archive.period.name
    text = f"the target {quoted(task.target.name)}; the counts to {origin} are for the round of "
    text += str(entry.day)
    if alignment.listed.horizons:
        text += (
            f", whose horizon {alignment.first_horizon} is the {unit} to "
            f"{archive.date(entry.week + 1)} (by {alignment.basis})"
        )
    messages.understood("Hub", source, text)
    if not alignment.listed.rounds and alignment.lag is None:
        messages.warn(
            f"The hub lists no dates of rounds, so each is taken to end a {unit}. Check that "
            f"{entry.day} is one, or set --round-lag."
        )


def _require_rounds(
    entries: list[Entry],
    lists: list[Listed],
    regions: Sequence[Region],
    archive: Archive,
    origins: Sequence[int],
    messages: Messages,
) -> None:
    """And says which origins and regions the hub has no use for."""
    source = lists[0].source
    if not any(_places(each.task, regions, source) for each in lists):
        raise InputError(
            f"The hub's locations ({listed(lists[-1].task.spec.choices(LOCATIONS).values, 4)}) "
            f"match none of {listed((region.name for region in regions), 4)}.",
            "Use the hub's names or codes in the counts.",
            source,
        )
    served = {entry.week for entry in entries if entry.steps}
    idle = [archive.date(week) for week in origins if week not in served]
    if not served:
        days = sorted({day for each in lists for day in each.rounds})
        near = sorted(sorted(days, key=lambda day: abs(day - idle[-1]))[:2])
        raise InputError(
            f"The hub has no round for the counts to {listed(idle[::-1], 2)}. Its nearest are "
            f"{listed(near)}, and its last is {listed(days[-1:])}.",
            "Fetch the hub's latest tasks.json; or choose the origin with --until; or, if the "
            "counts are behind the hub's, set --round-lag.",
            source,
        )
    if idle:
        messages.warn(
            f"The hub has no round for {counted(len(idle), 'origin')}: {listed(idle, 8)}."
        )
    placed = {label for entry in entries for label in entry.places}
    if others := [region.name for region in regions if region.label not in placed]:
        messages.warn(
            f"The hub has no location for {counted(len(others), 'region')}, which its files leave "
            f"out: {listed(others, len(others))}."
        )
