"""The stages that make and score forecasts."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from epiroam.core.stage import Arguments, FileArgument, ProjectState, Stage, Topic
from epiroam.coupling.stages import FLOWS, FURTHER_FILES
from epiroam.forecast.settings import BacktestSettings, ForecastSettings, ScoreSettings

if TYPE_CHECKING:
    from epiroam.core.results import Messages, Result

_INPUTS = (
    FileArgument(
        "counts",
        "Counts, rates or shares, by day, week or month.",
        str,
        positional=True,
        required=True,
        inheritable=True,
    ),
    FileArgument("history", "Older epidemics to learn from, on any scale.", list[str]),
    FileArgument("leading", "Counts that move earlier, as cases before deaths.", str),
    FileArgument("covariates", "Mobility or the like, by region or for all.", list[str]),
    FileArgument("thresholds", "As --threshold, in a table by region.", str),
    FileArgument("hub", "A hub to write for: its tasks.json or repository."),
    FileArgument("zones", "Shapes or points with populations, to couple them."),
    FLOWS,
    *FURTHER_FILES,
)


class ForecastStage(Stage):
    name = "forecast"
    summary = "Forecast counts, rates or shares, and say how such forecasts did before."
    topic = Topic.FORECASTS
    settings = ForecastSettings
    files = _INPUTS
    usual_options = (
        "weeks",
        "until",
        "region",
        "threshold",
        "count_column",
        "region_column",
        "counts_are",
    )

    def function(self) -> Callable[..., "Result"]:
        from epiroam.forecast.forecasting import forecast_counts

        return forecast_counts

    def inherit(self, section: Arguments, project: ProjectState, messages: "Messages") -> Arguments:
        from epiroam.forecast.wiring import inherit_for_forecast

        return inherit_for_forecast(section, project, messages)

    def check_early(self, arguments: Arguments, project: ProjectState) -> None:
        from epiroam.forecast.wiring import check_forecast

        check_forecast(arguments, project)


class BacktestStage(Stage):
    name = "backtest"
    summary = "Forecast from each past week with what was known then, and score every member."
    topic = Topic.FORECASTS
    settings = BacktestSettings
    files = (*_INPUTS, FileArgument("truth", "The counts to score on; the latest if unset.", str))
    usual_options = ("start", "until", "weeks", "region", "count_column", "region_column")
    in_projects = False

    def function(self) -> Callable[..., "Result"]:
        from epiroam.forecast.forecasting import backtest_forecasts

        return backtest_forecasts


class ScoreStage(Stage):
    name = "score"
    summary = "Score quantiles or samples: WIS and its parts, coverage and absolute error."
    topic = Topic.FORECASTS
    settings = ScoreSettings
    files = (
        FileArgument(
            "forecasts",
            "Files or folders, in either hub layout.",
            list[str],
            positional=True,
            required=True,
        ),
        FileArgument("truth", "The counts, rates or shares that came about.", str, required=True),
    )
    usual_options = ("target", "baseline", "start", "until", "region", "count_column")
    in_projects = False

    def function(self) -> Callable[..., "Result"]:
        from epiroam.forecast.score_files import score_forecasts

        return score_forecasts
