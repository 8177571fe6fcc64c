"""Lines our origins and weeks up with a hub's rounds and horizons.

`tasks.json` lists dates, and does not say how they go together. Two numbers settle that: which
week a round calls horizon 0, and which horizon is the first that the counts do not reach.
"""

import datetime as dt
from calendar import WEDNESDAY
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from epiroam.core.errors import InputError, listed, quoted
from epiroam.forecast.hub.config import HORIZONS, TARGET_DATES, Choices, Hub
from epiroam.forecast.hub.tasks import Task
from epiroam.forecast.scoring.horizons import usual_first_horizon
from epiroam.forecast.series.period import Period

# Hubs whose rounds are not dated by the end of a week: their name, their targets, the weekday
# of their rounds, and the days from a round's date to the end of its horizon 0.
_PUBLISHED = (
    ("RespiCast", {"ILI incidence", "ARI incidence", "hospital admissions"}, WEDNESDAY, -10),
)
_OFFSETS = range(-4, 4)
_DAYS_TO_REPORT = range(2, 14)
"""A deadline so long after a week may or may not follow that week's report. Assumed."""
_FILES_CONSULTED = 5


@dataclass(frozen=True)
class Grid:
    """Numbers the periods, of which one ends on `anchor`."""

    period: Period
    anchor: dt.date

    def index(self, day: dt.date) -> int:
        """Of the period that holds the day."""
        if self.period.name == "week":
            return ((day - self.anchor).days + 6) // 7
        return 12 * (day.year - self.anchor.year) + day.month - self.anchor.month

    def end(self, index: int) -> dt.date:
        return self.period.after(self.anchor, index)


@dataclass(frozen=True)
class Listed:
    """The dates and horizons that a task allows. No rounds means that it allows any."""

    task: Task
    grid: Grid
    source: str

    @cached_property
    def rounds(self) -> list[dt.date]:
        return self._dates(self.task.spec.choices((self.task.round.date_column or "",)))

    @cached_property
    def ends(self) -> dict[int, dt.date]:
        dates = self._dates(self.task.spec.choices(TARGET_DATES))
        return {self.grid.index(day): day for day in dates}

    @cached_property
    def horizons(self) -> list[int]:
        values = self.task.spec.choices(HORIZONS).values
        if not all(str(value).removeprefix("-").isdecimal() for value in values):
            cause = f"The horizons {listed(values)} are no whole numbers."
            raise InputError(cause, "Leave out --hub.", self.source)
        return sorted(map(int, values))

    def _dates(self, choices: Choices) -> list[dt.date]:
        try:
            return sorted(dt.date.fromisoformat(str(v)) for v in choices.values if v != "NA")
        except ValueError:
            cause = f"The dates {listed(choices.values, 4)} are not all written as YYYY-MM-DD."
            raise InputError(cause, "Give the hub's own file, unchanged.", self.source) from None

    def days_into(self, days: Iterable[dt.date]) -> int:
        """How far the days usually lie from the end of their period: 0, or less."""
        gaps = [(day - self.grid.end(self.grid.index(day))).days for day in days]
        return max(gaps, key=gaps.count, default=0)

    def example(self) -> tuple[dt.date, int]:
        """The date and period of a round near the anchor."""
        day = self.grid.anchor + dt.timedelta(self.days_into(self.rounds))
        return day, self.grid.index(day)


@dataclass(frozen=True)
class Alignment:
    listed: Listed
    offset: int
    """The periods from that of a round's date to that of its horizon 0."""
    first_horizon: int
    lag: int | None
    """The days from an origin to its round, if the user gave them."""
    basis: str

    def round_of(self, origin: dt.date) -> dt.date | None:
        """None if the hub has no round then."""
        grid, rounds = self.listed.grid, self.listed.rounds
        index = grid.index(origin) + 1 - self.first_horizon - self.offset
        stated = None if self.lag is None else origin + dt.timedelta(self.lag)
        if not rounds:
            return stated or grid.end(index)
        found = [day for day in rounds if grid.index(day) == index]
        if len(found) > 1 and stated is None:
            lags = [(day - origin).days for day in found]
            raise InputError(
                f"The counts to {origin} could serve the rounds of {listed(found)}.",
                f"Give the days between them, as in --round-lag={max(lags)}.",
                self.listed.source,
            )
        if len(found) > 1:
            return stated if stated in found else None
        return next(iter(found), None)


def align(
    listed_: Listed, hub: Hub, model_id: str, lag: int | None, first_horizon: int | None
) -> Alignment:
    """From the user's `lag` and `first_horizon`, as far as given; it asks where in doubt."""
    _require_same_weeks(listed_)
    grid = listed_.grid
    to_round = None
    if lag is not None:
        _require_day_of_rounds(listed_, lag)
        to_round = grid.index(grid.anchor + dt.timedelta(lag))
    known = _known_offset(listed_, hub, model_id) if listed_.horizons else (0, "its target dates")
    if to_round is not None and first_horizon is not None and listed_.horizons:
        offset = 1 - first_horizon - to_round
        if known and known[0] != offset and listed_.rounds:
            raise InputError(
                f"By {known[1]}, a --round-lag of {lag} makes the first {grid.period.name} after "
                f"the counts horizon {1 - to_round - known[0]}, and not {first_horizon}.",
                "Leave out --first-horizon, or change --round-lag.",
                listed_.source,
            )
        return Alignment(listed_, offset, first_horizon, lag, "the options")
    if known is None:
        raise _which_weeks(listed_)
    offset, basis = known
    if to_round is not None:
        first_horizon = 1 - to_round - offset
    elif first_horizon is None:
        first_horizon = _first_horizon(listed_, offset)
    return Alignment(listed_, offset, first_horizon, lag, basis)


def _require_same_weeks(listed_: Listed) -> None:
    if listed_.grid.period.name == "week" and (gap := listed_.days_into(listed_.ends.values())):
        ours = listed_.grid.anchor
        theirs = ours + dt.timedelta(gap)
        raise InputError(
            f"The hub's weeks end on {theirs:%A}, and those of the counts on {ours:%A}.",
            f"For daily counts, set --week-ends={theirs.strftime('%A').lower()}. For weekly ones, "
            "check --week-dated, or give the hub's own data.",
            listed_.source,
        )


def _require_day_of_rounds(listed_: Listed, lag: int) -> None:
    grid = listed_.grid
    day = grid.anchor + dt.timedelta(lag)
    weekdays = {each.weekday() for each in listed_.rounds}
    if grid.period.name == "week" and weekdays and day.weekday() not in weekdays:
        usual = listed_.days_into(listed_.rounds) % 7
        raise InputError(
            f"A --round-lag of {lag} leads to a {day:%A}, and the hub has no round on one.",
            f"Give {usual}, {usual + 7} or the like.",
            listed_.source,
        )


def _known_offset(listed_: Listed, hub: Hub, model_id: str) -> tuple[int, str] | None:
    """With its grounds. The lists tell it only if they fit exactly: hubs leave spare dates."""
    grid = listed_.grid
    if (seen := _offset_in_files(listed_, hub, model_id)) is not None:
        return seen, "the hub's other files"
    day, index = listed_.example()
    ruled = (
        (0, "the hubverse's rule")
        if grid.period.name == "month" or day == grid.end(index)
        else None
    )
    for name, targets, weekday, days in _PUBLISHED:
        end = day + dt.timedelta(days)
        is_alike = day.weekday() == weekday and end == grid.end(grid.index(end))
        if is_alike and listed_.task.target.name in targets:
            ruled = grid.index(end) - index, f"the rules of {name}"
    reached = {grid.index(each) + h for each in listed_.rounds for h in listed_.horizons}
    exact = [k for k in _OFFSETS if reached and {each + k for each in reached} == {*listed_.ends}]
    if ruled:
        return ruled if exact in ([], [ruled[0]]) else None
    return (exact[0], "the hub's list of target dates") if exact else None


def _offset_in_files(listed_: Listed, hub: Hub, model_id: str) -> int | None:
    """As other teams have it in the latest of these rounds, if they agree."""
    task = listed_.task
    columns = task.round.date_column, task.spec.column(HORIZONS), task.spec.column(TARGET_DATES)
    if hub.root is None or None in columns:
        return None
    rounds = {str(day) for day in listed_.rounds}
    files = (hub.root / hub.admin.model_output_dir).glob("*/*.csv")
    theirs = sorted(
        (f.name, f) for f in files if f.name[:10] in rounds and f.parent.name != model_id
    )
    offsets = set()
    for _, path in theirs[-_FILES_CONSULTED:]:
        with suppress(pl.exceptions.PolarsError, OSError, ValueError):
            rows = pl.read_csv(path, infer_schema=False, null_values="NA")
            rows = rows.filter(*(pl.col(k) == str(v) for k, v in task.target.keys.items()), True)
            for day, horizon, end in rows.select(columns).drop_nulls().unique().rows():
                first, last = (listed_.grid.index(dt.date.fromisoformat(d)) for d in (day, end))
                offsets.add(last - first - int(horizon))
    return offsets.pop() if len(offsets) == 1 else None


def _first_horizon(listed_: Listed, offset: int) -> int:
    """The period after the last that is over, and reported, when a round is due."""
    grid = listed_.grid
    day, index = listed_.example()
    zero = (grid.end(index + offset) - day).days
    due = listed_.task.round.days_due
    if listed_.horizons:
        first = usual_first_horizon(listed_.horizons[0], zero)
    elif listed_.rounds and listed_.ends:
        first = usual_first_horizon(min(listed_.ends) - grid.index(listed_.rounds[0]), zero)
    else:
        first = 0
    if due is None:
        return first
    opens, closes = due
    is_over = opens > zero or closes - zero in _DAYS_TO_REPORT
    if first == 0 and is_over:
        lags = [(day - grid.end(index + offset - back)).days for back in (0, 1)]
        raise InputError(
            f"The {grid.period.name} to {grid.end(index + offset)} is over when the round of {day} "
            "is due, and nothing says whether it is reported by then.",
            f"If it is, set --round-lag={lags[0]}. If the counts then end with the one before, "
            f"set --round-lag={lags[1]}.",
            listed_.source,
        )
    while (grid.end(index + offset + first - 1) - day).days > closes:
        first -= 1
    return first


def _which_weeks(listed_: Listed) -> InputError:
    grid = listed_.grid
    soonest = listed_.days_into(listed_.rounds) % round(grid.period.days)
    later = range(2 if soonest else 3)
    days = [grid.anchor + dt.timedelta(soonest + k * round(grid.period.days)) for k in later]
    first = min(max(listed_.horizons[0], 0), 1)
    choices = [
        f"for the round of {day}, --round-lag={(day - grid.anchor).days} --first-horizon={first}"
        for day in days
    ]
    return InputError(
        f"Nothing says which {grid.period.name} a round of {quoted(listed_.task.target.name)} "
        f"calls horizon {first}, nor which round the counts to {grid.anchor} are for.",
        f"See the hub's instructions. If it calls the first {grid.period.name} after the counts "
        f"horizon {first}, set: {'; or '.join(choices)}.",
        listed_.source,
    )
