"""The stages on phone records."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from epiroam.core.stage import Arguments, FileArgument, ProjectState, Stage, Topic, require_key
from epiroam.records.settings import MeasureSettings, ReleaseSettings

if TYPE_CHECKING:
    from epiroam.core.results import Result

RECORDS = FileArgument(
    "records",
    "Record files, folders or patterns: CSV, Parquet, xlsx, JSON Lines.",
    list[str],
    positional=True,
    required=True,
)
ZONES = FileArgument("zones", "A map or a table of points; not needed if --towers gives zones.")
TOWERS = FileArgument("towers", "The position or the zone of each cell, if the records give cells.")
RASTER = FileArgument("population_raster", "A GeoTIFF of people, for --voronoi and --weighted.")


class MeasureStage(Stage):
    name = "measure"
    summary = "Count presence, trips, homes and flows, withholding figures that rest on few people."
    topic = Topic.RECORDS
    settings = MeasureSettings
    files = (RECORDS, ZONES, TOWERS, RASTER)
    usual_options = (
        "timezone",
        "start",
        "until",
        "min_people",
        "user",
        "time",
        "cell",
        "zone_id",
        "baseline",
        "pool",
        "weighted",
    )

    def function(self) -> Callable[..., "Result"]:
        from epiroam.records.measure import measure_mobility

        return measure_mobility

    def check_early(self, arguments: Arguments, project: ProjectState) -> None:
        from epiroam.core.results import Messages
        from epiroam.records.ingest.areas import read_areas
        from epiroam.records.ingest.files import open_records, without_file_names

        settings = MeasureSettings.picked_from(arguments)
        if (towers := arguments.get("towers")) is None:
            require_key("zones", arguments)
        zones = read_areas(arguments.get("zones"), towers, settings, Messages())
        with without_file_names(arguments["records"], settings):
            open_records(arguments["records"], towers, settings, Messages(), zones)

    def cache_key(self, arguments: Arguments) -> Arguments:
        # A work folder counts by its name and not its content, so that asking for one fills it.
        work = {"work": str(arguments["work"])} if "work" in arguments else {}
        return super().cache_key(arguments) | work


class ReleaseStage(Stage):
    name = "release"
    summary = "Give presence and flows with differential privacy."
    topic = Topic.RECORDS
    settings = ReleaseSettings
    files = (RECORDS, ZONES, TOWERS)
    usual_options = ("epsilon", "start", "until", "timezone", "method", "max_flows")
    in_projects = False

    def function(self) -> Callable[..., "Result"]:
        from epiroam.records.release import release_privately

        return release_privately
