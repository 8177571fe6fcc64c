"""The stage that fits cases together with flows."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from epiroam.core.stage import Arguments, FileArgument, ProjectState, Stage, Topic
from epiroam.coupling.settings import SourcesSettings
from epiroam.inputs.delays.settings import DELAY_FILES
from epiroam.movement.stages import NETWORK_FILES

if TYPE_CHECKING:
    from epiroam.core.results import Messages, Result

_NETWORK = {file.name: file for file in NETWORK_FILES}
FLOWS = FileArgument("flows", "Travel between the zones, dated or not.", list[str])
FURTHER_FILES = _NETWORK["population_raster"], _NETWORK["zone_lookup"]


class SourcesStage(Stage):
    name = "sources"
    summary = "Tell where each zone's cases come from, and which zones are next."
    topic = Topic.OUTBREAKS
    settings = SourcesSettings
    files = (
        FileArgument(
            "counts",
            "Daily or weekly counts by zone, or a line list.",
            str,
            positional=True,
            required=True,
            inheritable=True,
        ),
        _NETWORK["zones"],
        FLOWS,
        DELAY_FILES[0],
        *FURTHER_FILES,
    )
    usual_options = ("period", "disease", "seasonal", "since", "until", "one_way", "weeks")

    def function(self) -> Callable[..., "Result"]:
        from epiroam.coupling.tracing import trace_sources

        return trace_sources

    def inherit(self, section: Arguments, project: ProjectState, messages: "Messages") -> Arguments:
        from epiroam.coupling.wiring import inherit_for_sources

        return inherit_for_sources(section, project, messages)

    def check_early(self, arguments: Arguments, project: ProjectState) -> None:
        from epiroam.coupling.wiring import check_sources

        check_sources(arguments)
