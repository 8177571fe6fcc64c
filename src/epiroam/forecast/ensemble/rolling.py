"""Forecasts on a rolling origin: from each of many weeks, with what was known then."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from epiroam.core.parallel.executor import Executor
from epiroam.forecast.ensemble.combining import EnsembleForecast, combine
from epiroam.forecast.ensemble.roster import Trained, fitted_members, training_week
from epiroam.forecast.ensemble.running import MemberForecasts, run_members
from epiroam.forecast.history import Archive, History, Member

_HINDCAST_WEEKS = 26  # tuned (see `members`)


class RollingOrigin:
    """Fits the members once, for any number of passes over the origins."""

    def __init__(
        self,
        archive: Archive,
        origins: Sequence[int],
        members: Mapping[str, Member | Trained],
        horizons: int,
        executor: Executor,
    ) -> None:
        self._archive = archive
        self._origins = origins
        self._names = list(members)
        self._horizons = horizons
        self._executor = executor
        with _one_blas_thread():
            self._members = fitted_members(archive, _hindcast(origins), members, horizons, executor)

    def forecasts(
        self, *, covariates: bool = True, each_member: bool = True
    ) -> Iterator[EnsembleForecast]:
        by_week = self._run(covariates, keep_quantiles=each_member or len(self._names) == 1)

        def task(week: int) -> tuple[int, History, list[MemberForecasts]]:
            # Earlier quantiles are not needed, and would have to be sent to the workers.
            earlier = [replace(by_week[past], quantiles={}) for past in _window(week)[:-1]]
            return week, self._archive.history(week), [*earlier, by_week[week]]

        work = partial(combine, self._names, each_member)
        tasks = map(task, self._origins)
        return self._executor.map(work, tasks, label="Combining them", expected=len(self._origins))

    def _run(self, covariates: bool, *, keep_quantiles: bool) -> dict[int, MemberForecasts]:
        tasks = (
            (
                members,
                self._archive.hindcast_history(week, covariates=covariates),
                keep_quantiles and week in self._origins,
            )
            for week, members in self._members.items()
        )
        label = "Running the members" if covariates else "Running the members without covariates"
        work = partial(run_members, self._horizons)
        with _one_blas_thread():
            made = self._executor.map(work, tasks, label=label, expected=len(self._members))
            return dict(zip(self._members, made, strict=True))


def _one_blas_thread() -> threadpool_limits:
    """Tasks already run side by side, and threads within a product could change its last bits."""
    return threadpool_limits(1, "blas")


def weeks_needed(archive: Archive, origins: Sequence[int]) -> list[int]:
    """Those at which a member is run or fitted."""
    weeks = _hindcast(origins)
    return sorted({*weeks, *(training_week(archive, week) for week in weeks)})


def _hindcast(origins: Sequence[int]) -> list[int]:
    return sorted({past for week in origins for past in _window(week)})


def _window(week: int) -> range:
    """The origins whose errors train the ensemble of `week`, and last that week."""
    return range(max(week - _HINDCAST_WEEKS, min(week, 1)), week + 1)
