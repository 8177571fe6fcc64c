"""Which flows `spread` and `sensitivity` take in a project."""

from epiroam.core.errors import quoted
from epiroam.core.results import Messages, settings_of
from epiroam.core.stage import Arguments, ProjectState
from epiroam.metapop.observed.outbreak import read_outbreak, require_a_start
from epiroam.metapop.observed.periods import with_periods
from epiroam.metapop.settings import SpreadSettings
from epiroam.movement.fit import FILLED, OBSERVED, MovementFit
from epiroam.movement.wiring import (
    FLOW_KEYS,
    census_scale,
    check_network,
    places_of,
    with_filled_days,
    with_filled_flows,
    with_measured_flows,
    with_shared_files,
)

# Keys that say how to read flows can only mean the measured ones.
_KEYS_OF_MEASURED_FLOWS = {"flows", *FLOW_KEYS}
_KEYS_OF_DAYS = {"daily", "baseline"}
_KEYS_OF_COUNTS_TOO = {"drop_outside", "add_rows"}


def inherit_for_sensitivity(
    section: Arguments, project: ProjectState, messages: Messages
) -> Arguments:
    return with_measured_flows(_with_files_and_scale(section, project, messages), project)


def inherit_for_spread(section: Arguments, project: ProjectState, messages: Messages) -> Arguments:
    """The filled flows of [movement], unless the section asks for others."""
    arguments = _with_files_and_scale(section, project, messages)
    fitted = project.result("movement")
    if not isinstance(fitted, MovementFit):
        return with_measured_flows(arguments, project)
    of_counts = _KEYS_OF_COUNTS_TOO if section.keys() & {"counts", "arrivals"} else set()
    kept = {key: arguments[key] for key in of_counts & arguments.keys()}
    usual = None if section.keys() & _KEYS_OF_MEASURED_FLOWS - of_counts else FILLED
    model = arguments.get("method", usual)
    if model == FILLED and section.keys() & _KEYS_OF_DAYS and "flows" not in section:
        return _with_daily_flows(with_measured_flows(arguments, project), fitted, messages) | kept
    if model is not None and model in [FILLED, *fitted.fits["model"]]:
        return _with_flows_of_movement(arguments, fitted, model, messages) | kept
    if model == OBSERVED:
        arguments = arguments | {"method": settings_of(fitted)["method"]}
    return with_measured_flows(arguments, project)


def check_spread(arguments: Arguments, project: ProjectState) -> None:
    settings, _ = with_periods(SpreadSettings.picked_from(arguments), Messages())
    counts, arrivals = arguments.get("counts"), arguments.get("arrivals")
    require_a_start(counts, arrivals, settings)
    check_network(arguments, project, all_pairs=False)
    if counts is not None or arrivals is not None:
        places = places_of(arguments, all_pairs=False)
        read_outbreak(counts, arrivals, places, settings, Messages())


def _with_files_and_scale(
    section: Arguments, project: ProjectState, messages: Messages
) -> Arguments:
    arguments = with_shared_files(section, project)
    if "people_per_subscriber" in arguments:
        return arguments
    return arguments | census_scale(arguments, project, messages)


def _with_daily_flows(arguments: Arguments, fitted: MovementFit, messages: Messages) -> Arguments:
    """Filled, unless this kind of travel takes another aggregation than [movement] fitted."""
    method = settings_of(fitted)["method"]
    wanted = "home_based" if arguments.get("travel") == "commuting" else "sequential"
    if "method" in arguments or method in (None, wanted):
        return with_filled_days(arguments | {"method": method}, fitted, messages)
    return arguments


def _with_flows_of_movement(
    arguments: Arguments, fitted: MovementFit, model: str, messages: Messages
) -> Arguments:
    counts_legs = settings_of(fitted)["method"] in ("sequential", "all_pairs")
    if counts_legs and arguments.get("travel") == "commuting":
        messages.warn(
            "These flows count each leg of a trip. For commuting, give [movement] the "
            'method "home_based".'
        )
    if model == FILLED:
        return with_filled_flows(arguments, fitted, messages)
    messages.note(f"The flows are those of the movement model {quoted(model)}.")
    own = {key: value for key, value in arguments.items() if key not in FLOW_KEYS}
    return own | {"flows": fitted.modelled_flows, "method": model}
