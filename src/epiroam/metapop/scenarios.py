"""The scenario and its baseline, from the flows, their dates and the changes."""

import datetime as dt

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.flows.reading import Flows
from epiroam.metapop import schedule
from epiroam.metapop.changes import parse_change
from epiroam.metapop.observed.outbreak import Outbreak
from epiroam.metapop.schedule import Schedule
from epiroam.metapop.settings import SpreadSettings
from epiroam.movement.network import mean_of_pairs


def with_day_0(
    flows: Flows, outbreak: Outbreak, settings: SpreadSettings
) -> tuple[Flows, dt.date | None]:
    """The flows, with dates in place of numbers if there is a first; and the date of day 0."""
    given, today = settings.first_date, outbreak.today
    if today and given and not flows.numbered:
        remedy = "To start from earlier counts, set --until."
        raise InputError("Day 0 follows from the counts, so --first-date has no use.", remedy)
    if today and flows.numbered and not given and settings.daily and len(flows.dates) > 1:
        raise InputError(
            "The flows number their days, so they cannot be lined up with the counts.",
            "Date their first day with --first-date, or use their mean with --no-daily.",
            flows.source,
        )
    if flows.numbered and given:
        flows = flows.dated_from(given)
    if today:
        return flows, today.date
    return flows, given or (None if flows.numbered else next(iter(flows.dates), None))


def schedules_of(
    flows: Flows,
    outbreak: Outbreak,
    first_date: dt.date | None,
    settings: SpreadSettings,
    messages: Messages,
) -> tuple[Schedule, Schedule | None, str]:
    """The scenario, what it is set against, and that in words."""
    places, days = outbreak.places, settings.days
    size = len(places)
    changes = [parse_change(text, places.position, first_date, days) for text in settings.change]
    imports = [change for change in changes if change.kind == "import"]
    if not (settings.first_cases or imports or outbreak.today):
        raise InputError(
            "Nobody is ever infected.", "Raise --first-cases, or import some with --change."
        )
    if settings.baseline and (flows.numbered or not flows.dates):
        remedy = "Date their first day with --first-date." if flows.dates else "Leave it out."
        raise InputError("--baseline names dates, and the flows have none.", remedy, flows.source)
    changing = settings.daily and len(flows.dates) > 1
    dated_from = (first_date or flows.dates[0]) if changing else None
    if dated_from:
        _require_among_dates(dated_from, flows, outbreak, messages)
    daily = _daily_flows(flows, size, dated_from, settings, messages)
    main = Schedule(daily, changes, size)
    if len(changes) > len(imports) and not settings.baseline:
        return main, Schedule(daily, imports, size), "the same flows without the changes"
    if not (changing or settings.baseline):
        return main, None, ""
    first, last = settings.baseline or schedule.busiest_weeks(flows)
    usual = schedule.steady(schedule.mean_between(flows, size, first, last), days)
    which = "" if settings.baseline else ", their busiest weeks"
    period = f"{flows.day_name(first)} to {flows.day_name(last)}"
    return main, Schedule(usual, imports, size), f"the mean flows of {period}{which}"


def _require_among_dates(
    day_0: dt.date, flows: Flows, outbreak: Outbreak, messages: Messages
) -> None:
    """Flows often end before the counts do, and their last weeks then stand in."""
    first, last = flows.dates[0], flows.dates[-1]
    if day_0 < first or (day_0 > last and not outbreak.today):
        raise InputError(
            f"{'Day 0' if outbreak.today else '--first-date'} is {day_0}, but the flows run from "
            f"{first} to {last}.",
            "Choose a date among them, or use their mean with --no-daily.",
            flows.source,
        )
    if day_0 > last + dt.timedelta(7):
        messages.warn(f"The flows end on {last}, and day 0 is {day_0}. Travel may have changed.")


def _daily_flows(
    flows: Flows,
    size: int,
    dated_from: dt.date | None,
    settings: SpreadSettings,
    messages: Messages,
) -> schedule.DailyFlows:
    """The flows by their dates, or their mean if `dated_from` is None."""
    if dated_from:
        daily = schedule.day_by_day(flows, size, dated_from, settings.days)
        messages.note(
            f"Flows follow their dates from {flows.day_name(dated_from)}. A day without data keeps "
            f"the latest flows, and after {flows.day_name(flows.dates[-1])} the mean of the last "
            "four weeks holds."
        )
    else:
        # Daily flows and the baseline take a pair without a row as zero, so their mean does too.
        means = mean_of_pairs(flows, size, settings.average or "all_days", messages)
        daily = schedule.steady(schedule.network_of(*means, size), settings.days)
    if flows.has_withheld:
        messages.warn(
            f"Flows below {flows.suppressed_below} were withheld and count as none, so far zones "
            "are reached late or never. `movement` estimates them, in filled_flows.csv."
        )
    return daily
