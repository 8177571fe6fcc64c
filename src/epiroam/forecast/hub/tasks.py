"""Finds, among all that a hub asks for, the one thing that the counts are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from epiroam.core.errors import InputError, listed, quoted, suggestion
from epiroam.core.results import Messages
from epiroam.forecast.hub.config import (
    HORIZONS,
    LOCATIONS,
    TARGET_DATES,
    Cell,
    Choices,
    Hub,
    ModelTask,
    Round,
    Target,
)
from epiroam.forecast.series.period import Period
from epiroam.forecast.series.quantity import COUNT, PERCENT, PROPORTION, QUANTITIES, RATE, Quantity
from epiroam.forecast.settings import SharedSettings

_UNITS = (
    (PERCENT, r"percent|per cent|%"),
    (PROPORTION, r"proportion|fraction|share"),
    (RATE, r"\brate|\bper\b"),
    (COUNT, r"count|number|cases|deaths|admissions"),
)
_NOUNS = {quantity: noun for noun, quantity in QUANTITIES.items()}


@dataclass(frozen=True, eq=False)
class Task:
    """One target in one of the hub's blocks of rounds."""

    round: Round
    spec: ModelTask
    target: Target
    number: int
    """Among the targets of its round."""

    @property
    def quantity(self) -> Quantity | None:
        units = self.target.target_units.casefold()
        return next((quantity for quantity, words in _UNITS if re.search(words, units)), None)

    @property
    def further_columns(self) -> dict[str, Choices]:
        """Those that are no date, horizon, location or target, such as an age group."""
        known = {self.round.date_column, *TARGET_DATES, *HORIZONS, *LOCATIONS, *self.target.keys}
        return {k: v for k, v in self.spec.task_ids.items() if k not in known and v.values}

    def obstacle(self, period: Period) -> str | None:
        """Why no forecast of the next periods is one of this target."""
        target = self.target
        if not target.is_step_ahead:
            return f"is of a whole season, and not of a {period.name}"
        if target.target_type not in ("continuous", "discrete", "compositional"):
            return f"is {target.target_type}, by rules that tasks.json does not hold"
        if target.time_unit not in (None, period.name):
            return f"is by {target.time_unit}, and the counts are forecast by {period.name}"
        if re.search(r"(\b|_)cum", target.name.casefold()):
            return "is a running total"
        if not self.round.date_column or not self.spec.column((*HORIZONS, *TARGET_DATES)):
            return "has no columns that tell its dates"
        return None

    @property
    def is_mandatory(self) -> bool:
        """Whether every file must have it. One optional column makes all the rest optional."""
        derived = self.round.date_column, *TARGET_DATES
        columns = [v for k, v in self.spec.task_ids.items() if k not in derived and v.values]
        return (
            all(choices.required for choices in columns)
            and all(v in self.spec.task_ids[k].required for k, v in self.target.keys.items())
            and any(output.required for output in self.spec.output_type.values())
        )


def tasks_in(hub: Hub) -> list[Task]:
    found = []
    for block in hub.tasks.rounds:
        pairs = [(spec, target) for spec in block.model_tasks for target in spec.target_metadata]
        for number, (spec, target) in enumerate(pairs):
            if unknown := sorted(target.keys.keys() - spec.task_ids.keys()):
                raise InputError(
                    f"The target {quoted(target.name)} is told by {listed(unknown)}, which is no "
                    "task id.",
                    "Give the hub's own file, unchanged.",
                    hub.source,
                )
            found.append(Task(block, spec, target, number))
    return found


def chosen_tasks(
    hub: Hub, settings: SharedSettings, quantity: Quantity, period: Period, messages: Messages
) -> list[Task]:
    """Those of the target that was asked for, or else of the only one that fits the counts."""
    tasks = tasks_in(hub)
    if (asked := settings.target) is not None:
        named = [t for t in tasks if asked == t.target.name]
        named = named or [t for t in tasks if asked == t.target.target_id]
        if not named:
            cause = f"The hub has no target {quoted(asked)}."
            raise InputError(cause, suggestion(asked, _names(tasks)), hub.source)
        tasks = named
    possible = [task for task in tasks if not task.obstacle(period)]
    if not possible:
        others = _names([task for task in tasks_in(hub) if not task.obstacle(period)])
        raise InputError(
            " ".join(
                dict.fromkeys(f"{quoted(t.target.name)} {t.obstacle(period)}." for t in tasks)
            ),
            f"Choose among {listed(others)} with --target." if others else "Leave out --hub.",
            hub.source,
        )
    fitting = _in_the_unit(possible, quantity, settings, hub.source, messages)
    if len(names := _names(fitting)) > 1:
        raise InputError(
            f"The counts could be any of the hub's targets {listed(names, 40)}.",
            f"Name one, as in --target={quoted(names[0])}.",
            hub.source,
        )
    return fitting


def _in_the_unit(
    tasks: list[Task], quantity: Quantity, settings: SharedSettings, source: str, messages: Messages
) -> list[Task]:
    if fitting := [task for task in tasks if task.quantity in (None, quantity)]:
        return fitting
    units = (f"{quoted(t.target.name)} is in {quoted(t.target.target_units)}" for t in tasks)
    cause = f"The values were read as {_NOUNS[quantity]}, but {'; '.join(dict.fromkeys(units))}."
    theirs = [task.quantity for task in tasks if task.quantity]
    # Hubs word their units loosely; but per cent for a proportion is wrong a hundredfold.
    if settings.target and settings.values_are and not (quantity.upper and theirs[0].upper):
        messages.warn(f"{cause} They are submitted as they are.")
        return tasks
    flags = " or ".join(dict.fromkeys(f"--values-are={_NOUNS[each]}" for each in theirs))
    raise InputError(
        cause, f"Convert them to the hub's unit. If they are in it, set {flags}.", source
    )


def _names(tasks: Sequence[Task]) -> list[str]:
    return list(dict.fromkeys(task.target.name for task in tasks))


def with_stated(tasks: list[Task], stated: dict[str, str], source: str) -> list[Task]:
    """The tasks that allow the `stated` values of their further columns."""
    for name, value in stated.items():
        offered = [[str(v) for v in t.further_columns.get(name, Choices()).values] for t in tasks]
        known = [each for values in offered for each in values]
        if not known:
            columns = sorted({column for task in tasks for column in task.further_columns})
            remedy = suggestion(name, columns) if columns else "Leave out --hub-task."
            raise InputError(f"The hub has no further column {quoted(name)}.", remedy, source)
        if value not in known:
            cause = f"The hub's column {quoted(name)} has no {quoted(value)}."
            raise InputError(cause, suggestion(value, known), source)
        tasks = [task for task, values in zip(tasks, offered, strict=True) if value in values]
    return tasks


def fixed_cells(task: Task, stated: dict[str, str], source: str) -> dict[str, Cell]:
    """What every row has in the columns of the target, and in the further ones."""
    cells = dict(task.target.keys)
    for name, choices in task.further_columns.items():
        values = [v for v in choices.values if stated.get(name, str(v)) == str(v)]
        if len(values) > 1:
            raise InputError(
                f"The hub asks which {quoted(name)} the counts are of: {listed(values, 40)}.",
                f"Say which, as in --hub-task={quoted(f'{name}={values[0]}')}.",
                source,
            )
        cells[name] = values[0]
    return cells
