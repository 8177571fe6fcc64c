"""The stages that simulate an outbreak over zones."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from epiroam.core.stage import Arguments, FileArgument, ProjectState, Stage, Topic
from epiroam.metapop.settings import SensitivitySettings, SpreadSettings
from epiroam.movement.stages import NETWORK_FILES

if TYPE_CHECKING:
    from epiroam.core.results import Messages, Result


class SpreadStage(Stage):
    name = "spread"
    summary = "Simulate where an outbreak goes and when, from one zone or today's cases."
    topic = Topic.OUTBREAKS
    settings = SpreadSettings
    files = (
        *NETWORK_FILES,
        FileArgument("counts", "Cases by zone so far, to start from.", str),
        FileArgument("arrivals", "First dates or counts, to score the order.", str),
    )
    usual_options = ("r0", "start", "disease", "days", "runs", "change")

    def function(self) -> Callable[..., "Result"]:
        from epiroam.metapop.spread import simulate_spread

        return simulate_spread

    def inherit(self, section: Arguments, project: ProjectState, messages: "Messages") -> Arguments:
        from epiroam.metapop.wiring import inherit_for_spread

        return inherit_for_spread(section, project, messages)

    def check_early(self, arguments: Arguments, project: ProjectState) -> None:
        from epiroam.metapop.wiring import check_spread

        check_spread(arguments, project)


class SensitivityStage(Stage):
    name = "sensitivity"
    summary = (
        "Test how much the simulated spread depends on the aggregation and the movement model."
    )
    topic = Topic.OUTBREAKS
    settings = SensitivitySettings
    files = NETWORK_FILES
    usual_options = ("methods", "r0", "start", "runs", "days")

    def function(self) -> Callable[..., "Result"]:
        from epiroam.metapop.sensitivity import compare_methods

        return compare_methods

    def working_files(self, out: Path) -> Arguments:
        from epiroam.metapop.sensitivity import CHECKPOINT

        return {"checkpoint": out / CHECKPOINT}

    def inherit(self, section: Arguments, project: ProjectState, messages: "Messages") -> Arguments:
        from epiroam.metapop.wiring import inherit_for_sensitivity

        return inherit_for_sensitivity(section, project, messages)

    def check_early(self, arguments: Arguments, project: ProjectState) -> None:
        from epiroam.movement.wiring import check_network

        check_network(arguments, project)
