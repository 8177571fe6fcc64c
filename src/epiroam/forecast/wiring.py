"""What `forecast` takes from the earlier stages of a project, and its early check."""

from epiroam.core.results import Messages
from epiroam.core.stage import Arguments, ProjectState, require_key
from epiroam.coupling.wiring import counts_of_sources, network_of_sources
from epiroam.forecast.data import read_inputs, with_history, with_total_and_thresholds
from epiroam.forecast.members.coupled import COUPLED
from epiroam.forecast.origins import possible_origins
from epiroam.forecast.settings import ForecastSettings
from epiroam.forecast.zones import with_zones
from epiroam.inputs.formats.sources import as_list
from epiroam.inputs.wiring import counts_of_fit, trips_as_covariate
from epiroam.movement.wiring import ZONE_KEYS


def inherit_for_forecast(
    section: Arguments, project: ProjectState, messages: Messages
) -> Arguments:
    arguments = section
    if "counts" not in section:
        counts = counts_of_fit(project, "region", "until")
        arguments = (counts or counts_of_sources(project)) | section
    arguments = _with_network_of_sources(arguments, project, messages)
    if "covariates" in section:
        return arguments
    return arguments | trips_as_covariate(arguments, project)


def _with_network_of_sources(
    arguments: Arguments, project: ProjectState, messages: Messages
) -> Arguments:
    """Unless the section has zones of its own, or asks for what is not to be coupled."""
    wanted = COUPLED in as_list(arguments.get("members") or COUPLED)
    are_counts = arguments.get("values_are", "counts") == "counts"
    if arguments.keys() & {"zones", "region"} or not (wanted and are_counts):
        return arguments
    network = network_of_sources(arguments, project)
    if "flows" in arguments:
        network = {key: network[key] for key in ("zones", *ZONE_KEYS) if key in network}
    if network:
        taken = "zones and flows" if "flows" in network else "zones"
        messages.note(f"The regions are coupled by the {taken} of [sources].")
    return network | arguments


def check_forecast(arguments: Arguments, project: ProjectState) -> None:
    require_key("counts", arguments)
    settings = ForecastSettings.picked_from(arguments)
    if "covariates" not in arguments and "measure" in project.sections:
        settings = settings.model_copy(update={"use": ()})
    leading = arguments.get("leading")
    covariates = arguments.get("covariates")
    inputs = read_inputs(arguments["counts"], leading, covariates, None, settings, Messages())
    with_history(inputs, arguments.get("history"), settings, Messages())
    network = map(arguments.get, ("zones", "flows", "population_raster", "zone_lookup"))
    zones, flows, raster, lookup = network
    with_zones(inputs, zones, flows, raster, lookup, settings, Messages())
    with_total_and_thresholds(inputs, arguments.get("thresholds"), settings, Messages())
    possible_origins(inputs, settings.until)
