"""What `agents` and `calibrate` take from the earlier stages of a project, and their checks."""

import datetime as dt
from pathlib import Path
from typing import Any

import polars as pl
import shapely

from epiroam.agents.calibration.bounds import ranges_of
from epiroam.agents.calibration.calibrate import Calibration
from epiroam.agents.calibration.targets import read_targets
from epiroam.agents.runner import Runner
from epiroam.agents.scenario import overrides
from epiroam.agents.scenario.loader import TABLE_KEYS, read_scenario
from epiroam.agents.scenario.schema import Scenario
from epiroam.agents.settings import AgentSettings, CalibrationSettings, ScenarioSettings
from epiroam.core.results import Messages
from epiroam.core.stage import Arguments, ProjectState, require_key
from epiroam.inputs.formats.sources import as_list
from epiroam.inputs.formats.toml import located
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.loading import load_table
from epiroam.inputs.timeseries.layouts import gated
from epiroam.inputs.wiring import counts_of_fit
from epiroam.movement.fit import MovementFit
from epiroam.movement.wiring import census_scale, places_of, with_shared_files

_AGENTS_OF_A_CHECK = 2000


def locate_overrides(options: Arguments, folder: Path) -> Arguments:
    return options | {
        key: [_located(assignment, folder) for assignment in as_list(options[key])]
        for key in ("set", "vary")
        if key in options
    }


def _located(assignment: str, folder: Path) -> str:
    name, _, values = assignment.partition("=")
    section, _, key = name.strip().partition(".")
    if key not in TABLE_KEYS.get(section, ()) or values.strip().startswith(("[", "{", "false")):
        return assignment
    paths = (located(name, each.strip(" \"'"), folder) for each in values.split(","))
    return f"{name}={','.join(Path(str(path)).as_posix() for path in paths)}"


def scenario_contents(arguments: Arguments) -> list[dict[str, Any]]:
    flags = ScenarioSettings(set=arguments.get("set", ()))
    sources = as_list(arguments.get("scenarios", arguments.get("scenario")))
    return [overrides.with_flags(each, flags).content for each in sources]


def inherit_for_agents(section: Arguments, project: ProjectState, messages: Messages) -> Arguments:
    arguments = dict(section)
    if "scenarios" in section:
        sources = as_list(section["scenarios"])
        arguments["scenarios"] = [_in_project_zones(each, project, messages) for each in sources]
    if isinstance(calibration := project.result("calibrate"), Calibration):
        arguments.setdefault("scenarios", calibration._calibrated.content)
        arguments.setdefault("parameter_sets", calibration.parameter_sets)
    return arguments


def inherit_for_calibration(
    section: Arguments, project: ProjectState, messages: Messages
) -> Arguments:
    arguments = dict(section)
    inherited = counts_of_fit(project, "until")
    has_targets = section.keys() & {"cases", "by_age", "by_area"}
    if inherited and not has_targets and "region" not in project.sections["fit"]:
        arguments = {"cases": inherited.pop("counts")} | inherited | section
    if "scenario" in section:
        until = CalibrationSettings.picked_from(arguments).until
        arguments["scenario"] = _in_project_zones(section["scenario"], project, messages, until)
    return arguments


def _in_project_zones(
    source: Any, project: ProjectState, messages: Messages, until: dt.date | None = None
) -> Any:
    """A scenario without areas of its own takes the project's zones, flows and trips."""
    raw = read_scenario(source)
    upstream = [name for name in ("movement", "spread") if name in project.sections]
    has_areas = any(raw.value_of(f"population.{key}") is not None for key in ("areas", "saved"))
    if has_areas or not upstream:
        return source
    network = with_shared_files(project.sections[upstream[0]], project)
    population = _areas_of(network)
    scenario = raw.checked()
    messages.note("The scenario's areas, and their populations, are the project's zones.")
    population |= _commuting_of(scenario, network, project, messages)
    placed = {"base": source, "name": scenario.name, "population": population}
    trips = project.table("trips")
    if trips is not None and scenario.mobility.series is None:
        weekly = _shares_of_trips(trips, until or dt.date.max, messages)
        if weekly["date"].is_between(scenario.start, scenario.until).any():
            placed["mobility"] = {"series": weekly}
            messages.note("Mobility is the trips of each week, as a share of those of the busiest.")
    return placed


def _areas_of(network: Arguments) -> dict[str, Any]:
    places = places_of(network)
    zones = places.zones
    shapes = shapely.points(zones.lon, zones.lat) if zones.polygons is None else zones.polygons
    areas = pl.DataFrame({"area": zones.ids, "name": zones.names}).with_columns(
        population=places.people,
        geometry=pl.Series(shapely.to_wkt(shapes, rounding_precision=-1).tolist()),
    )
    return {"areas": areas, "people": int(places.people.sum())}


def _commuting_of(
    scenario: Scenario, network: Arguments, project: ProjectState, messages: Messages
) -> dict[str, Any]:
    fitted = project.result("movement")
    if not isinstance(fitted, MovementFit) or scenario.population.flows is not None:
        return {}
    commuting = {"flows": fitted.filled_flows["origin", "destination", "people"]}
    if "people_per_subscriber" not in scenario.population.model_fields_set:
        commuting |= census_scale(network, project, messages)
    messages.note("People work where the filled flows of [movement] take them.")
    return commuting


def _shares_of_trips(table: pl.DataFrame, until: dt.date, messages: Messages) -> pl.DataFrame:
    """Weekly means over the busiest. Those up to `until` owe nothing to later days."""
    loaded = load_table(table, TableSettings(), messages).called("trips.csv")
    trips = pl.col("trips")
    later = pl.col("date") > until
    weekly = (
        table.select("date", trips=gated.at_least(loaded, "trips", messages))
        .with_columns(trips.rolling_mean(7, center=True, min_samples=4).over(later))
        .drop_nulls()
    )
    if not (busiest := weekly.filter(~later)["trips"].max()):
        return weekly.clear()
    return weekly.with_columns((trips / busiest).clip(upper_bound=1))


def check_agents(arguments: Arguments, project: ProjectState) -> None:
    if "calibrate" not in project.sections:
        require_key("scenarios", arguments)
    settings = AgentSettings.picked_from(arguments)
    given = [overrides.with_flags(each, settings) for each in as_list(arguments.get("scenarios"))]
    if not given:
        return
    raw_scenarios = overrides.with_variations(given, settings.vary)
    Runner(settings, Messages()).check([raw.checked() for raw in raw_scenarios], build=False)
    if "parameter_sets" in arguments:
        overrides.read_parameter_sets(
            arguments["parameter_sets"], raw_scenarios[0], settings, Messages()
        )


def check_calibration(arguments: Arguments, project: ProjectState) -> None:
    require_key("scenario", arguments)
    settings = CalibrationSettings.picked_from(arguments)
    raw = overrides.with_flags(arguments["scenario"], settings)
    if settings.method == "ensemble":
        ranges_of(raw, settings.fit)
    runner = Runner(settings, Messages())
    runner.check([raw.checked()], build=False)
    if not raw.value_of("population.saved"):
        raw = raw.changed({"population.agents": _AGENTS_OF_A_CHECK})
    small = raw.checked()
    sources = {
        "total": arguments.get("cases"),
        "age": arguments.get("by_age"),
        "area": arguments.get("by_area"),
    }
    read_targets(sources, small, runner.region(small), settings, Messages())
