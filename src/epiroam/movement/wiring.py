"""How a section on a network comes by its zones and flows in a project, and is checked."""

from dataclasses import replace
from typing import get_args

import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, quoted, suggestion
from epiroam.core.results import Messages, Result, settings_of
from epiroam.core.stage import Arguments, ProjectState, require_key
from epiroam.inputs.flows.reading import Flows
from epiroam.inputs.formats.sources import as_list
from epiroam.inputs.settings import FlowMethod, FlowSettings, ZoneSettings
from epiroam.movement.filling import filled_by_day
from epiroam.movement.fit import FILLED, OBSERVED, MovementFit
from epiroam.movement.places import Places, read_flows_among, read_places
from epiroam.movement.settings import ModelName, NetworkSettings

# The options that say how a file is to be read go with it.
ZONE_KEYS = (
    *ZoneSettings.model_fields,
    "population_column",
    "population_raster",
    "population_band",
)
FLOW_KEYS = (*FlowSettings.model_fields, "where", "zone_lookup")
_MOST_SUPPRESSED = 1000  # the largest --suppressed-below
_MOST_FILLED_ROWS = 10_000_000  # of pairs by day, for the sake of memory


def inherit_network(section: Arguments, project: ProjectState, messages: Messages) -> Arguments:
    return with_measured_flows(with_shared_files(section, project), project)


def with_shared_files(section: Arguments, project: ProjectState) -> Arguments:
    """A section without zones or flows of its own takes those of [movement], or else [measure]."""
    for file, options in (("zones", ZONE_KEYS), ("flows", FLOW_KEYS)):
        for upstream in ("movement", "measure"):
            if file not in section and file in project.sections.get(upstream, {}):
                section = project.keys_of(upstream, (file, *options)) | section
    return section


def with_measured_flows(arguments: Arguments, project: ProjectState) -> Arguments:
    indicators = project.result("measure")
    if indicators is None or "flows" in arguments:
        return arguments
    limit = min(settings_of(indicators)["min_people"], _MOST_SUPPRESSED)
    if factor := people_per_weighted_subscriber(indicators):
        # Models of counts need the size of the sample, and the limit is in subscribers too.
        flows = indicators.flows.with_columns(people=pl.col("weighted") / factor).drop("weighted")
        indicators = replace(indicators, flows=flows)
    return {"flows": indicators, "suppressed_below": limit} | arguments


def people_per_weighted_subscriber(indicators: Result | None) -> float | None:
    """Weighted flows reach later stages in subscribers of this, the overall weight."""
    if indicators is None or (weights := indicators.tables().get("home_weights")) is None:
        return None
    known = weights.filter(pl.col("subscribers") > 0)
    return float(known["population"].sum()) / float(known["subscribers"].sum())


def with_filled_flows(arguments: Arguments, fitted: MovementFit, messages: Messages) -> Arguments:
    messages.note(
        "The flows are the measured means. Those that were withheld are filled in "
        f"with the movement model {quoted(fitted.best_model)}."
    )
    return _with_people(arguments, fitted.filled_flows["origin", "destination", "people"])


def with_filled_days(arguments: Arguments, fitted: MovementFit, messages: Messages) -> Arguments:
    """The arguments name the dated flows that were fitted. Their withheld counts are filled in."""
    used = settings_of(fitted)
    estimated = fitted.filled_flows.filter(pl.col("lower") < pl.col("upper")).height
    if not estimated or used["average"] != "all_days":
        return arguments
    settings, lookup = NetworkSettings.picked_from(arguments), arguments.get("zone_lookup")
    found = read_flows_among(fitted._places, arguments["flows"], lookup, settings, Messages())
    flows = found[used["method"] or ""]
    if flows.numbered or not 0 < estimated * len(flows.dates) <= _MOST_FILLED_ROWS:
        return arguments
    messages.note(
        "The flows are those measured each day. Those that were withheld are filled in with the "
        f"movement model {quoted(fitted.best_model)}, and follow each day's level of travel."
    )
    # Only measured flows show a wrong unit. Estimates alone must not get a run refused.
    if _fit_within(flows, fitted._places.people / arguments.get("people_per_subscriber", 1)):
        arguments = {"cap_outflow": True} | arguments
    return _with_people(arguments, filled_by_day(flows, fitted.filled_flows))


def _fit_within(flows: Flows, residents: Floats) -> bool:
    """Whether on each day no more leave a zone than live there, by either end's count."""
    moves = flows.table.filter(pl.col("origin") != pl.col("destination"))
    out, back = (
        moves.group_by("day", zone=end).agg(pl.sum("people")) for end in ("origin", "destination")
    )
    both = out.join(back, ["day", "zone"])
    leavers = both.select(pl.min_horizontal("people", "people_right")).to_series().to_numpy()
    return bool((leavers <= residents[both["zone"].to_numpy()]).all())


def _with_people(arguments: Arguments, flows: pl.DataFrame) -> Arguments:
    """In place of any other flows, and of the keys that say how to read those."""
    own = {key: value for key, value in arguments.items() if key not in (*FLOW_KEYS, "method")}
    return own | {"flows": flows, "absent": "zero", "flows_are": "people"}


def census_scale(arguments: Arguments, project: ProjectState, messages: Messages) -> Arguments:
    """Only the flows that were measured here are known to count the census's subscribers."""
    weighted = people_per_weighted_subscriber(project.result("measure"))
    if weighted and "flows" not in arguments:
        messages.note(f"Flows are weighted by home zone, by {weighted:.3g} people overall.")
        return {"people_per_subscriber": weighted}
    if (census := project.result("census")) is None:
        return {}
    if "flows" in arguments:
        messages.note("Flows from a file are taken as people, and are not scaled by the census.")
        return {}
    messages.note(
        f"A subscriber stands for {census.people_per_subscriber:.3g} people, by the census."
    )
    return {"people_per_subscriber": census.people_per_subscriber}


def places_of(arguments: Arguments, *, all_pairs: bool = True) -> Places:
    settings = NetworkSettings.picked_from(arguments)
    raster = arguments.get("population_raster")
    return read_places(arguments["zones"], raster, settings, Messages(), all_pairs=all_pairs)


def check_network(arguments: Arguments, project: ProjectState, *, all_pairs: bool = True) -> None:
    require_key("zones", arguments)
    if "measure" not in project.sections:
        require_key("flows", arguments)
    places = places_of(arguments, all_pairs=all_pairs)
    for zone in as_list(arguments.get("start")):
        places.position(str(zone))
    if "flows" in arguments:
        settings = NetworkSettings.picked_from(arguments)
        lookup = arguments.get("zone_lookup")
        read_flows_among(places, arguments["flows"], lookup, settings, Messages())
        return
    method = arguments.get("method")
    known = [*get_args(FlowMethod), *get_args(ModelName), OBSERVED, FILLED]
    if method and method not in known:
        raise InputError(f"There is no method {quoted(method)}.", suggestion(method, known))
