"""Says how a file is understood, by reading it as the stages would."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Unpack

import polars as pl
import shapely

from epiroam.agents.scenario.loader import read_scenario
from epiroam.core.errors import InputError, listed
from epiroam.core.files.atomic import staged
from epiroam.core.files.output import parquet_writer, write_csv
from epiroam.core.results import Messages, public, understood_among
from epiroam.inputs.formats.base import in_memory
from epiroam.inputs.formats.sources import Source, at_home, expand, paths_among, plain_name
from epiroam.inputs.formats.toml import read_toml
from epiroam.inputs.geo.shapes import is_shape_file, read_map
from epiroam.inputs.parsing.columns import shown
from epiroam.inputs.tables.opening import Table, open_tables
from epiroam.project.config import read_project
from epiroam.project.descriptions import DESCRIBERS, Request
from epiroam.project.file_kinds import Guess, guess_kind, kind_of_places
from epiroam.project.options import CheckOptions
from epiroam.project.settings import CheckSettings, FileKind

_ON_WEEKS = re.compile("--week-system|--first-year")
"""A question that shows a table to be a dated series."""


@dataclass(frozen=True)
class FileCheck:
    """How a file was understood.

    Attributes:
        kind: records, towers, zones, counts, covariates, flows, forecasts, delay, project,
            scenario or table.
        table: The tidy table that the stages work on. None for records and TOML files.
    """

    path: Path
    kind: str
    details: tuple[str, ...]
    warnings: tuple[str, ...]
    table: pl.DataFrame | None = field(default=None, repr=False, compare=False)
    _summary: str = field(default="", repr=False)
    _is_sure: bool = field(default=True, repr=False)

    def __str__(self) -> str:
        lines = [*self.details, *(f"Warning: {text}" for text in self.warnings)]
        return "\n  ".join([f"{self.path}: {self.kind}", *lines])


@public(CheckSettings)
def check_file(
    path: str | os.PathLike[str],
    *,
    zones: Source | None = None,
    zone_lookup: Source | None = None,
    out: str | os.PathLike[str] | None = None,
    **options: Unpack[CheckOptions],
) -> FileCheck:
    """Read a file as the stages would, and say what it was taken for. Print the result.

    Args:
        zones: For flows: the zones to match them with, like `zone_lookup`.
        out: A `.csv` or `.parquet` file to write the tidy table to.
    """
    settings = CheckSettings.checked(options)
    file = Path(path)
    if plain_name(file).suffix.lower() != ".toml" and len(expand(file)[0]) > 1:
        raise InputError("This stands for several files.", "Check one at a time.", str(file))
    return check_together([file], settings, zones=zones, zone_lookup=zone_lookup, out=out)


def check_together(
    paths: list[Path],
    settings: CheckSettings,
    *,
    zones: Source | None = None,
    zone_lookup: Source | None = None,
    out: str | os.PathLike[str] | None = None,
) -> FileCheck:
    """The files as parts of one table, of the kind of the first."""
    if out is not None and Path(out).suffix.lower() not in (".csv", ".parquet"):
        remedy = "End --out with .csv or .parquet."
        raise InputError("The tidy table is one file, in CSV or Parquet.", remedy, str(out))
    if plain_name(paths[0]).suffix.lower() == ".toml":
        checked = _check_toml(paths[0])
    elif is_shape_file(paths[0]):
        checked = _read_as(_kind_of_map(paths[0], settings), Request(paths, None, settings))
    else:
        first = open_tables(paths[0], settings, opening := Messages())[0]
        request = Request(paths, first, settings, zones, zone_lookup, opening)
        checked = _first_that_reads(guess_kind(first, settings), request)
    if out is not None:
        others = [expand(each)[0] for each in (zones, zone_lookup) if each is not None]
        _write(checked, at_home(out), [*paths, *paths_among(p for each in others for p in each)])
    return checked


def _kind_of_map(path: Path, settings: CheckSettings) -> FileKind:
    if settings.kind == "towers" or settings.tower_layer:
        return "towers"
    features = read_map(path, (settings.zone_layer, "--zone-layer"), settings, Messages())
    if settings.kind or features is None or shapely.get_dimensions(features.geometries).any():
        return "zones"
    return kind_of_places(Table(str(path), path, in_memory(features.properties, "")), settings)


def _check_toml(path: Path) -> FileCheck:
    if read_toml(path).keys() & {"base", "disease", "population", "measures"}:
        scenario = read_scenario(path).checked()
        measures = listed(scenario.measures) or "none"
        line = f"{scenario.start} to {scenario.until}; measures {measures}"
        return FileCheck(path, "scenario", (line,), ())
    project = read_project(path)
    line = f"stages {listed(project.sections)}; results go to {project.out}"
    return FileCheck(path, "project", (line,), ())


def _first_that_reads(guess: Guess, request: Request) -> FileCheck:
    errors = []
    doubtful = []
    for kind in guess.kinds:
        said = Messages(list(request.messages.notes), list(request.messages.warnings))
        try:
            checked = _read_as(kind, replace(request, messages=said))
        except InputError as error:
            if kind == "counts" and "--line-list" in error.remedy:
                raise
            errors.append(error)
            continue
        if errors and kind == "table" and _ON_WEEKS.search(errors[0].remedy):
            break
        if errors:
            why = f"not read as {guess.kinds[0]}: {errors[0].cause} {errors[0].remedy}"
            return replace(checked, details=(*checked.details, why))
        if guess.is_sure or kind != "counts":
            return checked
        hint = "no name says that these are counts; for covariates, set --kind=covariates"
        checked = replace(checked, details=(*checked.details, hint), _is_sure=False)
        if checked.table is not None and checked.table["count"].dtype.is_integer():
            return checked
        doubtful.append(checked)
    if doubtful:
        return doubtful[0]
    raise errors[0]


def _read_as(kind: FileKind, request: Request) -> FileCheck:
    file, messages = request.paths[0], request.messages
    lines, table = DESCRIBERS[kind](request)
    head = []
    if opened := request.first:
        head = [opened.format.description, f"columns {shown(opened.columns)}"]
    understood = understood_among(messages.notes)
    notes = [
        note.replace(f"{file}: ", "").replace(f" of {file}", "").rstrip(".")
        for note in messages.notes
        if note not in understood
    ]
    details = (*head, *lines, *notes)
    return FileCheck(file, kind, details, tuple(messages.warnings), table, lines[0])


def _write(checked: FileCheck, path: Path, inputs: list[Path]) -> None:
    if checked.table is None:
        raise InputError(
            "There is no tidy table of project files, nor of files that show individuals.",
            "Leave out --out. `epiroam measure` makes tables of records.",
            str(checked.path),
        )
    with staged(path.parent, protect=inputs) as stage, (stage / path.name).open("wb") as stream:
        if path.suffix.lower() == ".csv":
            write_csv(checked.table, stream)
        else:
            with parquet_writer(stream) as write:
                write(checked.table)
