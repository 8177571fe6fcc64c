"""Tells what kind of table a file is from its header and its first rows, for `check` and `init`."""

from dataclasses import dataclass, replace

import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.inputs.delays.reading import holds_a_delay
from epiroam.inputs.flows.layout import DESTINATION, ORIGIN
from epiroam.inputs.flows.publishers import publisher_of
from epiroam.inputs.geo.cell_zones import CELL_ZONE
from epiroam.inputs.geo.tower_table import FIRST_DAY
from epiroam.inputs.geo.zones import ZONE_ID
from epiroam.inputs.parsing import times, vocabulary
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.cell_kinds import is_spelled_as_dates
from epiroam.inputs.parsing.columns import DATE, EASTING, GEOMETRY, LATITUDE, as_ids, normalise_name
from epiroam.inputs.parsing.coordinates import PAIR
from epiroam.inputs.parsing.vocabulary import Words
from epiroam.inputs.tables.loading import LoadedTable
from epiroam.inputs.tables.opening import Table
from epiroam.inputs.timeseries.cases.count_columns import COUNT
from epiroam.inputs.timeseries.dates.reading import read_periods
from epiroam.inputs.timeseries.layouts.layout import AS_OF, date_headers
from epiroam.inputs.timeseries.layouts.publishers import INDICES, layout_of
from epiroam.inputs.timeseries.line_lists.signs import event_of, signs_of_line_list
from epiroam.project.settings import CheckSettings, FileKind
from epiroam.records.ingest.schema import CELL, USER
from epiroam.records.ingest.time_columns import CLOCK, TIME

_OF_COUNTS = (
    vocabulary.CASES | vocabulary.DEATHS | Words("inc incid ili ari sari hosp* admission truth")
)
_OF_SURVEILLANCE = Words("disease pathogen enfermedad agravo maladie krankheit erreger ytd")
_OF_COVARIATES = Words(
    "trip trips travel mobility movement entrance departure present presence covariate resident "
    "visitor people subscriber gyration index stringency transit retail work workplace leisure "
    "temp temperature humid rain precipitation prevalence change"
)
_OF_PATIENTS = vocabulary.CASES | vocabulary.ONSET | Words("patient paciente paziente diagnos epid")
_OF_PERSONS = vocabulary.AGE | vocabulary.SEX
_OF_TOWERS = Words(
    "tower* antenna antenne antena bts mast masts cell cells stations azimuth lac mnc"
)
_OF_PHONES = Words("msisdn imsi imei subscriber caller callee device phone maid caid")


@dataclass(frozen=True)
class Guess:
    kinds: tuple[FileKind, ...]
    """To be tried in turn. If all fail, the error is that of the first."""
    is_sure: bool = True
    """False for counts that no name or flag calls so."""


def guess_kind(table: Table, settings: CheckSettings) -> Guess:
    """From a sample only, so that records and line lists are never loaded whole."""
    sample = LoadedTable(table.sample, pl.DataFrame(), [table], settings)
    if kind := settings.kind or _by_layout(sample) or _by_flags(sample, settings):
        return Guess((kind,))
    if _holds_flows(sample):
        return Guess(("flows",))
    if _lists_patients(sample, settings):
        return Guess(("counts",))
    if _holds_records(sample):
        return Guess(("records",))
    names = table.columns
    if _maps_cells_to_zones(names):
        return Guess(("towers", "table"))
    if series := _as_series(sample, settings):
        return series
    return Guess((kind_of_places(table, settings),) if _has_positions(names) else ("table",))


def kind_of_places(table: Table, settings: CheckSettings) -> FileKind:
    """Towers or zones, for a table or a map in which each row has a position."""
    names = table.columns
    if settings.tower_id or any(spec.candidates(names) for spec in (CELL, FIRST_DAY)):
        return "towers"
    if ZONE_ID.candidates(names)[:1] not in ([], ["id"], ["name"]):
        return "zones"
    title = table.path.name.partition(".")[0] if table.path else ""
    return "towers" if any(map(_OF_TOWERS.occur_in, [title, *names])) else "zones"


def _maps_cells_to_zones(names: list[str]) -> bool:
    cells = [
        name
        for name in names
        if CELL.candidates([name])
        and normalise_name(name) not in ("location", "site", "loc", "locationid", "siteid", "ci")
    ]
    if len(names) == 2 and CELL.candidates(names) and CELL_ZONE.candidates(names):
        return True
    is_dated = any(not FIRST_DAY.candidates([name]) for name in TIME.candidates(names))
    return bool(cells and CELL_ZONE.candidates(names)) and not (is_dated or COUNT.candidates(names))


def are_stays(names: list[str]) -> bool:
    return {"start", "end", "records"} <= set(names)


def _by_layout(sample: LoadedTable) -> FileKind | None:
    names = sample.frame.columns
    keys = set(map(normalise_name, names))
    if "value" in keys and keys & {"outputtypeid", "quantile"}:
        return "forecasts"
    if publisher := layout_of(sample):
        return "covariates" if publisher in INDICES else "counts"
    if publisher_of(names):
        return "flows"
    if holds_a_delay(names) and not any(
        map(is_spelled_as_dates, sample.frame.select(pl.col(pl.String, pl.Date)))
    ):
        return "delay"
    return "table" if are_stays(names) else None


def _by_flags(sample: LoadedTable, settings: CheckSettings) -> FileKind | None:
    """A flag that names a column says what the user takes the file for."""
    names = sample.frame.columns
    if settings.user or settings.user_from or settings.time:
        return "records"
    if settings.origin or settings.destination or settings.flow:
        return "flows"
    if settings.count_column or settings.date_column or settings.line_list:
        return "counts"
    if settings.use:
        return "covariates"
    is_timed = any(not FIRST_DAY.candidates([name]) for name in TIME.candidates(names))
    of_towers = (settings.tower_id and _has_positions(names)) or settings.tower_lat
    if (of_towers or settings.tower_zone) and not (
        _subscribers(names) or (is_timed and not settings.tower_from)
    ):
        return "towers"
    return "records" if settings.cell and (is_timed or _subscribers(names)) else None


def _has_positions(names: list[str]) -> bool:
    return any(spec.candidates(names) for spec in (LATITUDE, EASTING, GEOMETRY)) or any(
        normalise_name(name) != "location" for name in PAIR.candidates(names)
    )


def _subscribers(names: list[str]) -> list[str]:
    """A bare "id" could be anybody's."""
    return [n for n in USER.candidates(names) if normalise_name(n) not in ("id", "identifier")]


def _holds_flows(sample: LoadedTable) -> bool:
    frame = sample.frame.select(~pl.selectors.nested())
    undated = [
        column.name for column in frame if column.count() and not is_spelled_as_dates(column)
    ]
    if _subscribers(frame.columns) or any(map(_OF_PATIENTS.occur_in, frame.columns[3:])):
        return False
    if ORIGIN.candidates(undated) and DESTINATION.candidates(undated):
        return True
    if len(undated) < 3:
        return False
    labels, others = (set(as_ids(frame[name]).drop_nulls()) for name in undated[:2])
    if sample.tables[0].format.has_header:  # then only a matrix is left
        return 2 * len(labels & set(undated[1:])) > max(len(undated) - 1, len(labels))
    top = {as_ids(column)[0] for column in frame}
    is_edge_list = len(undated) == 3 and 2 * len(labels & others) > len(labels)
    is_matrix = labels <= top and len(labels) >= max(frame.height - 1, 2)
    return is_edge_list or is_matrix


def _lists_patients(sample: LoadedTable, settings: CheckSettings) -> bool:
    """A line list has an id, a date and a place, as phone records do."""
    names = sample.frame.columns
    if any(map(_OF_PHONES.occur_in, names)) or not sample.tables[0].format.has_header:
        return False
    is_medical = any(map(_OF_PATIENTS.occur_in, names))
    if not (is_medical or any(map(_OF_PERSONS.are_all_of, names))):
        return False
    if any(
        2 * sample.frame[name].n_unique() <= sample.frame.height for name in _subscribers(names)
    ):
        return False
    try:
        signs = signs_of_line_list(sample, settings)
    except InputError:
        return True  # the reader asks again
    return bool(signs and (is_medical or signs.identifier or event_of(signs.dates[0])))


def _holds_records(sample: LoadedTable) -> bool:
    names = sample.frame.columns
    users = USER.candidates(names)
    if date_headers(sample) or (COUNT.candidates(names) and not _subscribers(names)):
        return False
    if not sample.tables[0].format.has_header:
        return len(names) > 2 and not is_spelled_as_dates(sample.frame.to_series(0))
    located = _has_positions(names) or bool(CELL.candidates(names))
    timed = [name for name in TIME.candidates(names) if not FIRST_DAY.candidates([name])]
    # Whatever plainly has subscribers in it must not be described as zones, with their ids.
    if _subscribers(names):
        return located or bool(timed)
    if not timed:
        return False
    recurring = any(sample.frame[name].n_unique() < sample.frame.height for name in users)
    if _has_clock_times(sample, timed):
        return located or recurring
    return recurring and _has_positions(names)


def _has_clock_times(sample: LoadedTable, timed: list[str]) -> bool:
    if set(CLOCK.candidates(sample.frame.columns)) - set(timed[:1]) or timed[1:]:
        return True
    cells = sample.frame[timed[0]]
    spelling = times.detect_time_format(cells, "dmy", sample.settings.time_format)
    if spelling is None:
        return times.has_colons(cells) or len(DATE.candidates(timed)) == 0
    micros = times.parse_times(cells, spelling)["micros"]
    return mostly(micros % times.MICROSECONDS_A_DAY != 0)


def _as_series(sample: LoadedTable, settings: CheckSettings) -> Guess | None:
    """Counts or covariates. Where names do not tell, the readers are tried."""
    names = sample.frame.columns
    first = sample.frame.to_series(0)
    has_dates = bool(
        date_headers(sample)
        or AS_OF.candidates(names)
        or is_spelled_as_dates(first)
        or times.stated_format(first, settings.time_format)
        or (DATE.candidates(names) and not _has_positions(names))
    )
    of_counts = COUNT.candidates(names) or any(map(_OF_COUNTS.occur_in, names))
    if not has_dates and (
        (_has_positions(names) and not of_counts) or _is_undated(sample, settings)
    ):
        return None
    if of_counts or date_headers(sample) or AS_OF.candidates(names):
        return Guess(("counts",))
    otherwise: tuple[FileKind, ...] = () if has_dates else ("table",)
    path = sample.tables[0].path
    title = path.name.partition(".")[0] if path else ""
    if any(map(_OF_COVARIATES.occur_in, names)):
        return Guess(("covariates", *otherwise))
    if any(map(_OF_SURVEILLANCE.occur_in, names)):
        return Guess(("counts",))
    if (_OF_COUNTS | vocabulary.COUNT).occur_in(title):
        return Guess(("counts", *otherwise))
    if _OF_COVARIATES.occur_in(title):
        return Guess(("covariates", *otherwise))
    return Guess(("counts", "covariates", *otherwise), is_sure=False)


def _is_undated(sample: LoadedTable, settings: CheckSettings) -> bool:
    """A question about its weeks or months shows that it has some."""
    if sample.frame.is_empty():
        return True
    rows = pl.DataFrame({"file": sample.name, "row": range(1, sample.frame.height + 1)})
    try:
        read_periods(replace(sample, origins=rows), settings, Messages())
    except InputError as error:
        return error.cause.startswith("No column was recognised")
    return False
