"""Reads what a scenario says of its people, and checks that the parts fit together."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.agents.scenario.population_settings import PopulationPlan
from epiroam.agents.scenario.tables import as_source, read_table
from epiroam.agents.settings import SCENARIO_FOLDER
from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, counted, flags_as_keys
from epiroam.core.results import Messages
from epiroam.inputs.demography import margins
from epiroam.inputs.demography.margins import Areas
from epiroam.inputs.demography.microdata import read_microdata
from epiroam.inputs.flows.reading import choose_method, read_flows
from epiroam.inputs.parsing.ages import AGES, by_year
from epiroam.inputs.settings import FlowSettings, TableSettings
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.movement.network import build_network

MOST_AREAS = 10_000
# Row sums of the matrix for "other" places in Spain, from Prem et al. 2021.
_SPAIN = [3.4, 3.8, 4.8, 5.8, 5.5, 4.8, 4.8, 5.0, 4.8, 3.8, 4.7, 4.9, 5.0, 4.3, 5.0, 2.9]
_USUAL_CONTACTS = {f"{5 * k}-{5 * k + 4}" if k < 15 else "75+": n for k, n in enumerate(_SPAIN)}
_MEANINGS = {
    "ages": "people by age",
    "household_sizes": "households by size",
    "microdata": "persons in households",
    "contacts": "daily contacts by age",
}


@dataclass(frozen=True)
class Margins:
    areas: Areas
    ages: Floats | None
    """People by `[area, age]`; one row if it is for the whole region."""
    household_sizes: Floats | None
    survey: pl.DataFrame | None
    """As `Microdata.people`."""
    contacts: Floats
    """`[age, contact's age]`."""
    flows: Floats | None
    """People a day by `[origin, destination]`."""
    paths: tuple[Path, ...]

    @property
    def contact_factors(self) -> Floats:
        table = self.areas.table
        return (
            table["contact_factor"].to_numpy() if "contact_factor" in table else np.ones(len(table))
        )


def read_margins(
    plan: PopulationPlan, table_settings: TableSettings, messages: Messages
) -> Margins:
    if plan.microdata is None and (plan.ages is None or plan.household_sizes is None):
        raise InputError(
            "There is too little to build a population from.",
            "Under [population], give microdata, or else both ages and household_sizes.",
        )
    tables = {
        key: read_table(
            getattr(plan, key), f"population.{key}", table_settings.for_table(key, plan), messages
        )
        for key in ("ages", "household_sizes", "microdata", "contacts")
        if getattr(plan, key) is not None
    }
    areas = ages = sizes = survey = flows = None
    if plan.areas is not None:
        source = as_source(plan.areas, "population.areas")
        spelling = table_settings.for_table("areas", plan)
        areas = margins.read_areas(source, plan.area_column, spelling, messages)
    if "ages" in tables:
        ages, areas = margins.read_ages(tables["ages"], areas)
    if "microdata" in tables:
        microdata = read_microdata(tables["microdata"], areas, messages)
        survey, areas = microdata.people, microdata.areas
    assert areas is not None
    _say_how_read(areas, tables, messages)
    areas = _scaled_areas(areas, plan.people)
    if "household_sizes" in tables:
        sizes = margins.read_household_sizes(tables["household_sizes"])
    contacts = _contact_matrix(tables.get("contacts"), plan, messages)
    paths = [*areas.paths, *(path for table in tables.values() for path in table.paths)]
    if plan.flows is not None:
        flows, flow_paths = _commuting_flows(plan, areas, table_settings, messages)
        paths += flow_paths
    return Margins(areas, ages, sizes, survey, contacts, flows, tuple(paths))


def _say_how_read(areas: Areas, tables: dict[str, LoadedTable], messages: Messages) -> None:
    """Of the user's files only, and not of rows that the scenario spells out."""
    people = f"{counted(len(areas.ids), 'area')} with {areas.table['people'].sum():,.0f} people"
    if _are_users(areas.paths):
        messages.understood("Areas", areas.source, people)
    for key, table in tables.items():
        if _are_users(table.paths):
            rows = f"{counted(table.frame.height, 'row')} of {_MEANINGS[key]}"
            messages.understood(key.replace("_", " ").capitalize(), table.name, rows)


def _are_users(paths: tuple[Path, ...]) -> bool:
    return any(SCENARIO_FOLDER not in path.parents for path in paths)


def _scaled_areas(areas: Areas, people: int | None) -> Areas:
    if len(areas.ids) > MOST_AREAS:
        raise InputError(
            f"There are {len(areas.ids):,} areas.",
            f"Merge them into {MOST_AREAS:,} or fewer.",
            areas.source,
        )
    if not people:
        return areas
    amounts = pl.exclude("contact_factor") * (people / pl.col("people").sum())
    return replace(areas, table=areas.table.with_columns(amounts))


def _contact_matrix(table: LoadedTable | None, plan: PopulationPlan, messages: Messages) -> Floats:
    if table is not None:
        return margins.read_contact_matrix(table, messages)
    if plan.contacts_by_age:
        raise InputError("contacts_by_age needs a matrix.", "Give one as population.contacts.")
    return np.outer(by_year(_USUAL_CONTACTS), np.full(AGES, 1 / AGES))


def _commuting_flows(
    plan: PopulationPlan, areas: Areas, table_settings: TableSettings, messages: Messages
) -> tuple[Floats, tuple[Path, ...]]:
    source = as_source(plan.flows, "population.flows")
    lookup = plan.zone_lookup
    try:
        settings = FlowSettings.checked(
            {"zone_lookup_where": plan.zone_lookup_where} | plan.flow_options
        )
        found = read_flows(
            source,
            areas,
            settings,
            table_settings.for_table("flows", plan),
            messages,
            lookup=None if lookup is None else as_source(lookup, "population.zone_lookup"),
            residents=areas.table["people"].to_numpy(),
            usually_absent="zero",
        )
    except InputError as error:
        raise _in_scenario_terms(error) from None
    chosen = choose_method(found, plan.flow_method, "home_based", messages)
    if chosen.has_withheld:
        messages.warn(
            f"Flows below {chosen.suppressed_below} were withheld and count as none, so too "
            "few people work far from home. `movement` estimates them, in filled_flows.csv."
        )
    network = build_network(chosen, len(areas.ids), settings.average, messages)
    return np.nan_to_num(network.mean), chosen.paths


def _in_scenario_terms(error: InputError) -> InputError:
    """The flags for flows are not those of `agents`."""

    def with_section(key: re.Match[str]) -> str:
        name = "flows_where" if key[1] == "where" else key[1]
        if name in PopulationPlan.model_fields:
            return f"`population.{name}"
        return f"`population.flow_options.{name}" if name in FlowSettings.model_fields else key[0]

    def respelled(text: str) -> str:
        return re.sub(r"`(\w+)", with_section, flags_as_keys(text))

    return InputError(respelled(error.cause), respelled(error.remedy), error.where)
