"""The members of an ensemble. Those that learn how waves turn are fitted once a quarter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from epiroam.core.parallel.executor import Executor
from epiroam.forecast.history import Archive, History, Member, OlderSeries
from epiroam.forecast.members.baseline import baseline
from epiroam.forecast.members.leading import leading_indicator
from epiroam.forecast.members.learner import pooled_learner
from epiroam.forecast.members.renewal import renewal
from epiroam.forecast.members.trend import damped_trend
from epiroam.forecast.members.waves.boosted import fit_boosted
from epiroam.forecast.members.waves.lessons import Lessons, lessons_from
from epiroam.forecast.members.waves.neural import fit_neural


@dataclass(frozen=True)
class Trained:
    """A member that has to be fitted first, for a number of horizons."""

    fit: Callable[[Lessons, int], Member]


EXTRAPOLATORS: dict[str, Member] = {
    "baseline": baseline,
    "trend": damped_trend,
    "leading": leading_indicator,
    "renewal": renewal,
    "learner": pooled_learner,
}
"""They take their input for counts."""
WAVE_MEMBERS = {"neural": Trained(fit_neural), "boosted": Trained(fit_boosted)}
BUILT_IN: dict[str, Member | Trained] = {**EXTRAPOLATORS, **WAVE_MEMBERS}


def training_week(archive: Archive, week: int) -> int:
    """The first that ends in the same quarter, so that no forecast depends on which are made."""
    date = archive.date(week)
    opening = date.replace(month=date.month - (date.month - 1) % 3, day=1)
    while week > 0 and archive.date(week - 1) >= opening:
        week -= 1
    return week


def fitted_members(
    archive: Archive,
    weeks: Sequence[int],
    members: Mapping[str, Member | Trained],
    horizons: int,
    executor: Executor,
) -> dict[int, dict[str, Member]]:
    """By week: the members, as they could have been fitted by the start of its quarter."""
    ready = {name: each for name, each in members.items() if not isinstance(each, Trained)}
    trained = {name: each for name, each in members.items() if isinstance(each, Trained)}
    if not trained:
        return dict.fromkeys(weeks, ready)
    start_of = {week: training_week(archive, week) for week in weeks}
    starts = sorted(set(start_of.values()))
    tasks = ((archive.hindcast_history(week), archive.older_series(week)) for week in starts)
    work = partial(_fit, trained, horizons)
    made = executor.map(work, tasks, label="Learning how waves turn", expected=len(starts))
    fitted = dict(zip(starts, made, strict=True))
    return {
        week: {name: (ready | fitted[start])[name] for name in members}
        for week, start in start_of.items()
    }


def _fit(
    trained: Mapping[str, Trained], horizons: int, task: tuple[History, list[OlderSeries]]
) -> dict[str, Member]:
    lessons = lessons_from(*task)
    return {name: each.fit(lessons, horizons) for name, each in trained.items()}
