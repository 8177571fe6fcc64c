"""What `sources` takes from the other sections of a project, and its early check."""

from epiroam.core.results import Messages
from epiroam.core.stage import Arguments, ProjectState, require_key
from epiroam.coupling.reading import read_inputs
from epiroam.coupling.settings import GeographySettings, SourcesSettings
from epiroam.inputs.settings import RegionalCountSettings, TableSettings
from epiroam.movement.wiring import with_measured_flows, with_shared_files
from epiroam.nowcast.settings import LateReportSettings

# No choice of --region is taken over: the model needs the zones around those too.
_COUNT_KEYS = (
    "counts",
    "exclude",
    *RegionalCountSettings.model_fields,
    *LateReportSettings.model_fields,
)
_NETWORK_KEYS = (
    "zones",
    "flows",
    "population_raster",
    "zone_lookup",
    *(key for key in GeographySettings.model_fields if key not in TableSettings.model_fields),
)
_TIMING_KEYS = "disease", "generation_time", "generation_time_where"


def inherit_for_sources(section: Arguments, project: ProjectState, messages: Messages) -> Arguments:
    """The counts of [rt], [forecast] or [fit]; the zones and flows of [movement] or [measure]."""
    own = section
    if "counts" not in section:
        stages = ("rt", "forecast", "fit")
        giving = (name for name in stages if "counts" in project.sections.get(name, {}))
        own = project.keys_of(next(giving, ""), _COUNT_KEYS) | section
    if not section.keys() & _TIMING_KEYS:
        own = project.keys_of("rt", _TIMING_KEYS) | own
    shared = with_shared_files({key: own[key] for key in ("zones", "flows") if key in own}, project)
    if "where" in shared:  # it chose among the flows, which are not the main table here
        shared["flows_where"] = shared.pop("where")
    if "flows" not in own:
        shared |= project.keys_of("movement", ["method"])
    if "zones" not in shared:
        shared |= project.keys_of("rt", ["zones", "zone_id", "zones_where", "zone_crs"])
    arguments = shared | own
    measured = project.result("measure")
    if "flows" not in arguments and measured and not measured.flows["people"].count():
        messages.warn("Every measured flow is withheld, so the model has none.")
        return arguments
    return with_measured_flows(arguments, project)


def counts_of_sources(project: ProjectState) -> Arguments:
    """Those that [sources] names itself, with the keys that say how to read them."""
    named = "counts" in project.sections.get("sources", {})
    return project.keys_of("sources", (*_COUNT_KEYS, "until")) if named else {}


def network_of_sources(arguments: Arguments, project: ProjectState) -> Arguments:
    """Its zones and flows, with the keys that say how to read them, if it has these counts."""
    if "sources" not in project.sections:
        return {}
    theirs = inherit_for_sources(project.sections["sources"], project, Messages())
    keys = "counts", "where", "region_column"
    if any(theirs.get(key) != arguments.get(key) for key in keys):
        return {}
    return {key: theirs[key] for key in _NETWORK_KEYS if key in theirs}


def check_sources(arguments: Arguments) -> None:
    require_key("counts", arguments)
    require_key("zones", arguments)
    read_inputs(arguments, SourcesSettings.picked_from(arguments), Messages())
