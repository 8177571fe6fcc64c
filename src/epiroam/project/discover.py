"""Finds out what the files of a folder are, for `init`."""

import datetime as dt
import json
import os
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.parallel.progress import report_progress
from epiroam.core.results import Messages
from epiroam.inputs.flows.reading import read_flows
from epiroam.inputs.formats.folders import files_in
from epiroam.inputs.formats.lakes import current_files
from epiroam.inputs.formats.sources import is_archive, is_table
from epiroam.inputs.geo.shapes import is_shape_file
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.inputs.settings import CountSettings, FlowSettings, RegionalSettings
from epiroam.inputs.tables.opening import open_tables
from epiroam.inputs.tables.row_filter import column_in
from epiroam.inputs.timeseries.drivers.covariates import MOST_UNNAMED
from epiroam.inputs.timeseries.drivers.regional import read_regional_covariates
from epiroam.movement.places import read_places
from epiroam.movement.settings import NetworkSettings
from epiroam.project.check import check_together
from epiroam.project.settings import CheckSettings, ReadingSettings

_NAMING_COLUMNS = {
    *("user", "time", "clock", "cell", "origin", "destination", "flow"),
    *("tower_id", "tower_lat", "tower_lon", "tower_zone", "tower_from", "tower_until"),
    *("date_column", "count_column", "region_column"),
}
_OF_FLOWS_ALONE = FlowSettings.model_fields.keys() - CountSettings.model_fields.keys()
_MOST_FILES_OF_A_FOLDER = 5
_LEAST_COVERED_SHARE = 1 / 3
"""Of the days with counts, for a covariate to be worth naming. Assumed."""


@dataclass(frozen=True)
class Found:
    """A file, its kind as `check` sees it, and what `init` needs to know of that kind."""

    path: Path
    name: str
    """As the project file spells it. It may be a pattern for many files."""
    kind: str
    fault: str = ""
    summary: str = ""
    is_sure: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    """Those that were given to `init`, and that this file was read with."""
    columns: tuple[str, ...] = ()
    by_cell: bool = False
    gives_zones: bool = False
    is_daily: bool = False
    regions: int = 1
    people: int = 0
    count: int = 0
    largest: tuple[str, str] = ("", "")
    """A zone's id and name."""
    dates: tuple[dt.date, ...] = ()


@dataclass(frozen=True)
class Survey:
    files: list[Found]

    def of_kind(self, kind: str) -> list[Found]:
        """Zones with a population come first."""
        return sorted(
            (each for each in self.files if each.kind == kind), key=lambda each: not each.people
        )

    @property
    def peopled_zones(self) -> Found | None:
        return next((each for each in self.of_kind("zones") if each.people), None)

    def zones_for(self, flows: Found) -> Found | None:
        """The first with a population among which those flows run."""
        for each in (each for each in self.of_kind("zones") if each.people):
            own = {"zones_where": each.options.get("where", ())}
            settings = NetworkSettings.picked_from(own | flows.options)
            with suppress(InputError):
                zones = read_places(each.path, None, settings, Messages()).zones
                read_flows(flows.path, zones, settings, settings, Messages())
                return each
        return self.peopled_zones

    def continuing(self, counts: Found) -> list[Found]:
        """Those, and the files beside them with the same columns for other dates."""
        parts = [counts]
        for each in self.of_kind("counts"):
            apart = all(each.dates[0] > o.dates[-1] or each.dates[-1] < o.dates[0] for o in parts)
            if apart and (each.columns, each.path.parent) == (counts.columns, counts.path.parent):
                parts.append(each)
        return parts

    def covariates_for(self, counts: Found) -> dict[str, Any]:
        """The project keys that name the covariates of those counts."""
        files = self._covering(pl.Series(counts.dates))
        single = [file.name for names, file in files.items() if len(names) == 1][:MOST_UNNAMED]
        if single:
            return {"covariates": single if len(single) > 1 else single[0]}
        for names, file in files.items():
            if moving := [name for name in names if re.search("(?i)transit|workplace", name)]:
                signed = file.has_negatives or None
                return {"covariates": file.name, "use": moving[0], "percent_change": signed}
        return {}

    def _covering(self, days: pl.Series) -> dict[tuple[str, ...], "_CovariateFile"]:
        """By the names of their series. Of files with the same, the one that covers most days."""
        best: dict[tuple[str, ...], _CovariateFile] = {}
        for each in self.of_kind("covariates"):
            settings = RegionalSettings.picked_from(each.options)
            with suppress(InputError):
                panels = read_regional_covariates(each.path, settings, Messages())
                first = panels[0].table
                covered = int(days.is_in(first["date"].unique().implode()).sum())
                names = tuple(panel.name for panel in panels)
                rival = best.get(names)
                if covered > (rival.covered_days if rival else _LEAST_COVERED_SHARE * len(days)):
                    negative = bool((first["count"] < 0).any())
                    best[names] = _CovariateFile(each.name, covered, negative)
        return best


@dataclass(frozen=True)
class _CovariateFile:
    name: str
    covered_days: int
    has_negatives: bool


def survey_of(folder: Path, home: Path, given: ReadingSettings) -> Survey:
    """Names are relative to `home`."""
    ours = _our_outputs(folder)
    paths = [
        path
        for path in files_in(folder)
        if path.suffix.lower() != ".toml"
        and (is_table(path) or is_archive(path) or _has_shapes(path))
        and path not in ours
    ]
    with suppress(InputError):  # or else each file tells of that fault
        paths = current_files(paths, [])
    # Of a long series of files, such as one a day, the first stands for all.
    patterns = {path: _series_of(path, folder) for path in paths}
    alike = Counter(patterns.values())
    found: dict[Path, Found] = {}
    for done, path in enumerate(paths):
        report_progress("Looking at the files", done / len(paths))
        stands_for = patterns[path] if alike[patterns[path]] > _MOST_FILES_OF_A_FOLDER else path
        if stands_for not in found:
            found[stands_for] = _looked_at(path, _relative(stands_for, home), given)
    files = list(found.values())
    # Beside files that are plainly counts, a series under any other name is likely a covariate.
    if any(each.kind == "counts" and each.is_sure for each in files):
        files = [each if each.is_sure else _as_covariates(each) for each in files]
    return Survey(files)


def _series_of(path: Path, top: Path) -> Path:
    """With a star for each number in its name, and in folders such as `date=2024-03-12`."""
    *folders, name = path.relative_to(top).parts
    keys = (re.sub(r"(?<==)\d.*", "*", folder) for folder in folders)
    return top.joinpath(*keys, re.sub(r"\d+", "*", name))


def _as_covariates(found: Found) -> Found:
    with suppress(InputError):
        settings = CheckSettings.checked(found.options | {"kind": "covariates"})
        return replace(
            found, kind="covariates", summary=check_together([found.path], settings)._summary
        )
    return found


def _our_outputs(folder: Path) -> set[Path]:
    """Results that lie among the inputs themselves."""
    found: set[Path] = set()
    for manifest in folder.glob("manifest*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            for names in json.loads(manifest.read_text(encoding="utf-8"))["outputs"].values():
                found |= {manifest, *(folder / name for name in names)}
    return found | {inner for path in found if path.is_dir() for inner in path.rglob("*")}


def _has_shapes(path: Path) -> bool:
    with suppress(InputError):
        return is_shape_file(path)
    return False


def _relative(path: Path, home: Path) -> str:
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(path, home)).as_posix()
    return path.absolute().as_posix()


def _looked_at(path: Path, name: str, given: ReadingSettings) -> Found:
    try:
        columns = () if _has_shapes(path) else _columns_of(path, given)
        options = _options_for(columns, given)
        # What needs the zones is tried later, with the section.
        alone = {"roll_up": False, "drop_outside": False, "flows_are": given.flows_are and "people"}
        checked = check_together([path], CheckSettings.checked(options | alone))
    except InputError as error:
        fault = " ".join(f"{error.cause} {error.remedy}".split())
        return Found(path, name, "unknown", fault)
    if checked.kind == "counts":  # their sections may take flows too, which these are not
        options = {key: value for key, value in options.items() if key not in _OF_FLOWS_ALONE}
    found = Found(
        path,
        name,
        checked.kind,
        summary=checked._summary,
        is_sure=checked._is_sure,
        options=options,
        columns=columns,
        by_cell=any("--towers" in line for line in checked.details),
        gives_zones=checked.table is not None and "zone" in checked.table,
        is_daily=bool(re.search(r"(19|20)\d\d.?\d\d.?\d\d", path.name)),
    )
    table = checked.table
    if table is not None and found.kind == "zones" and "population" in table:
        largest = table.sort("population", descending=True, maintain_order=True).row(0)[:2]
        people = int(table["population"].sum())
        return replace(found, people=people, count=table.height, largest=largest)
    if table is not None and found.kind == "counts":
        dates = tuple(table["date"].unique().sort())
        return replace(found, regions=table["location"].n_unique(), dates=dates)
    return found


def _columns_of(path: Path, given: ReadingSettings) -> tuple[str, ...]:
    with suppress(InputError):  # shapes in a .json file; any other fault shows again
        return tuple(open_tables(path, given, Messages())[0].columns)
    return ()


def _options_for(columns: tuple[str, ...], given: ReadingSettings) -> dict[str, Any]:
    """An option that names a column holds for the files that have it."""
    known = set(map(normalise_name, columns))

    def fits(name: str) -> bool:
        return normalise_name(name) in known or normalise_name(name.split("+")[0]) in known

    options = given.model_dump(exclude_unset=True)
    options["where"] = tuple(text for text in given.where if fits(column_in(text)))
    options["use"] = tuple(text for text in given.use if "=" in text or fits(text))
    return {
        key: value
        for key, value in options.items()
        if value not in (None, ()) and (key not in _NAMING_COLUMNS or fits(value))
    }
