"""Options for reading files. Most settle a doubt that the reader would otherwise stop at."""

import codecs
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, field_validator

from epiroam.core.settings import Settings, flag_of, option

DateOrder = Literal["dmy", "mdy", "ymd"]
WeekSystem = Literal["iso", "mmwr"]
ValuesAre = Literal["counts", "rates", "proportions", "percentages"]
FlowMethod = Literal["sequential", "all_pairs", "home_based"]
TIME_UNITS = {
    "epoch-seconds": "epoch seconds",
    "epoch-milliseconds": "epoch milliseconds",
    "epoch-microseconds": "epoch microseconds",
    "epoch-nanoseconds": "epoch nanoseconds",
    "spreadsheet": "spreadsheet day numbers",
    "spreadsheet-1904": "spreadsheet day numbers from 1904",
}
"""What --time-format takes beside strptime codes, and how messages call it."""

_TIME_CODES = "YymdbBjGVUWuwaAHIpMSfz%"
_WHOLE_DATES = ("[Yy]", "[mbB]", "d"), ("[Yy]", "j"), ("G", "V", "[uwaA]"), ("Y", "[UW]", "[uwaA]")
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y"}
_SEPARATOR_WORDS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "ctrl-a": "\x01",
    "\\x01": "\x01",
    "\\001": "\x01",
}


def _as_several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


OneOrSeveral = BeforeValidator(_as_several)
Texts = Annotated[tuple[str, ...], OneOrSeveral]
TextsOrNone = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: () if value is None else _as_several(value))
]


def _as_conditions(texts: tuple[str, ...]) -> tuple[str, ...]:
    if not all(re.match(r"(?s).*[^\s!].*=", text) for text in texts):
        raise ValueError("it takes COLUMN=VALUE")
    return texts


Conditions = Annotated[tuple[str, ...], OneOrSeveral, AfterValidator(_as_conditions)]


def where_option(table: str) -> Any:
    """Declares the twin of --where for a further table, under the key `<its argument>_where`."""
    return option((), f"As --where, for {table}.")


class TableSettings(Settings):
    """File spelling."""

    _table = ""  # the further table that these settings are for

    where: Conditions = option(
        (),
        'Keep only the rows of the main table with "COLUMN=VALUE", or "COLUMN!=VALUE". Repeat it '
        "for further columns, or for further values of one.",
    )
    encoding: str | None = option(None, "Encoding of text files, such as cp1252; found if unset.")
    decimal: Literal["point", "comma"] | None = option(
        None, "The decimal mark, where 1.234 or 1,234 could be read two ways."
    )
    date_order: DateOrder | None = option(
        None, "Order of day, month and year, where 01/02/2020 could be read two ways."
    )
    time_format: str | None = option(
        None,
        'The spelling of times and dates that are not recognised: strptime codes, as in "%d%m%Y '
        f'%H%M", or one of {", ".join(TIME_UNITS)}. A file that it does not fit is read as usual.',
    )
    separator: str | None = option(
        None, "What separates columns of text: a character, tab, space or ctrl-a; found if unset."
    )
    header_row: Texts = option(
        (), 'The row of column names, or 0 for none; "FILE=ROW" for one file. Found if unset.'
    )
    sheet: str | None = option(None, "The sheet to read in workbooks that have several.")

    def for_table(self, name: str, twins: Settings | None = None) -> Self:
        """To read a further table with: `<name>_where`, of `twins` or our own, replaces `where`."""
        other = self.model_copy(update={"where": getattr(twins or self, f"{name}_where", ())})
        other._table = name
        return other

    @property
    def table_name(self) -> str:
        return self._table

    @property
    def where_flag(self) -> str:
        return flag_of(f"{self._table}_where".lstrip("_"))

    @field_validator("time_format")
    @classmethod
    def _gives_a_day(cls, given: str | None) -> str | None:
        if given is None or given in TIME_UNITS:
            return given
        given = re.sub("%.", lambda code: _SHORTHANDS.get(code[0], code[0]), given)
        codes = re.findall("%-?(.?)", given)
        if unknown := [code for code in codes if not code or code not in _TIME_CODES]:
            raise ValueError(f"the code %{unknown[0]} is not supported")
        used = "".join(codes)
        if not any(all(re.search(part, used) for part in parts) for parts in _WHOLE_DATES):
            raise ValueError("it must give the year and the day, as %Y, %m and %d do")
        if ("I" in used) != ("p" in used):
            raise ValueError("%I and %p go together")
        if not re.fullmatch("(H(MS?)?)?", "".join(c for c in "HMS" if c in used.replace("I", "H"))):
            raise ValueError("minutes (%M) need hours, and seconds need minutes; months are %m")
        return given

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        mark = given and _SEPARATOR_WORDS.get(given, given)
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise ValueError("it takes one ASCII character other than a quote")
        return mark

    @field_validator("header_row")
    @classmethod
    def _row_numbers(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(r"(.+=)?[0-9]{1,3}", each) for each in given):
            raise ValueError("it takes a row number below 1,000")
        return given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(name)
                return codecs.lookup(name).name
        except LookupError:
            raise ValueError("no encoding has that name") from None
        return None


class TowerSettings(Settings):
    """Places and towers."""

    lat: str | None = option(None, "The column of latitudes, or of y with --crs.")
    lon: str | None = option(None, "The column of longitudes, or of x with --crs.")
    axis_order: Literal["lat-lon", "lon-lat"] | None = option(
        None, "Which comes first, where one column holds both; by its name if unset."
    )
    crs: str | None = option(
        None, "Coordinate system of records or towers that are not in degrees, as in EPSG:3857."
    )
    cell: str | None = option(None, 'The column of cell ids, or several joined by "+".')
    tower_id: str | None = option(None, "The same for the tower table.")
    hex_cells: Literal["records", "towers"] | None = option(
        None, "The side whose cell ids are hexadecimal, where the other's are decimal."
    )
    tower_lat: str | None = option(None, "The towers' column of latitudes.")
    tower_lon: str | None = option(None, "The towers' column of longitudes.")
    tower_zone: str | None = option(
        None, "The towers' column of zones, which then decides in place of their positions."
    )
    tower_from: str | None = option(
        None, 'The column of first days of service in the tower table; "none" to ignore it.'
    )
    tower_until: str | None = option(None, "The same for their last days.")
    tower_layer: str | None = option(None, "The layer to read in a map of towers that has several.")
    towers_where: Conditions = where_option("the towers")


class ZoneSettings(Settings):
    """Zones."""

    zone_id: str | None = option(None, "The column or property that identifies a zone.")
    zones_where: Conditions = where_option("the zones")
    zone_layer: str | None = option(None, "The layer to read in a map that has several.")
    zone_crs: str | None = option(
        None, "Coordinate system of the zones, such as EPSG:25831, if their file lacks one."
    )
    zone_reach_km: float = option(
        50.0,
        "For zones given as points: a place further than this from all of them is outside.",
        unit="km",
        source="assumed",
        gt=0,
    )


class SeriesSettings(Settings):
    """Case counts."""

    date_column: str | None = option(
        None,
        "The column of the counts file that holds the dates, weeks or months; or several, as in "
        '"YEAR+WEEK", "YEAR+MONTH+DAY" or "FIRST+LAST".',
    )
    count_column: str | None = option(None, "The column that holds the counts.")
    counts_are: Literal["new", "cumulative", "year_to_date"] | None = option(
        None,
        "Whether each row holds new cases, a running total, or one that starts again each year or "
        "season; found if unset.",
    )
    rolling_days: int | None = option(
        None,
        "Each count is the sum of so many days up to its date; 1 if the counts do not overlap. "
        "Found if unset.",
        ge=1,
        le=28,
    )
    columns_are: Literal["regions", "parts"] | None = option(
        None, "What several columns of numbers are: a region each, or parts to add up."
    )
    small_counts_below: int | None = option(
        None, 'Counts that are shown as "*" or "suppressed" are below this; unknown if unset.', ge=1
    )
    line_list: bool | None = option(
        None, "Whether each row is one case, and no column holds counts; found if unset."
    )
    report_column: str | None = option(
        None, "In a line list or a reporting triangle, the column of the days of report."
    )
    reports_are: Literal["new", "cumulative"] | None = option(
        None,
        "Whether a cell of a reporting triangle holds what came on its day of report, or its "
        "date's total by then; found if unset.",
    )
    week_dated: Literal["end", "start"] | None = option(
        None,
        "Whether a weekly count carries the date of the week's last day or its first. If unset: "
        "the last, unless the column's name or a week number beside it says start.",
    )
    week_system: WeekSystem | None = option(
        None,
        "How numbered weeks are counted: iso from Monday, or mmwr (epidemiological weeks) from "
        "Sunday. Found if unset.",
    )
    counts_per: Literal["day", "week", "month", "quarter", "year"] | None = option(
        None,
        "The period of a count, where 2024-03 could be a week or a month, or where the rows are "
        "of several. Found if unset.",
    )
    first_year: int | None = option(
        None, "The year of the earliest week or month, in a table without years.", ge=1900, lt=2100
    )
    absent_days: Literal["unknown", "zero", "in_next"] = option(
        "unknown",
        "What became of the cases of a day without a count: in_next if the next count has them.",
    )
    add_rows: bool = option(False, "Add up rows that share a date, such as age groups.")
    find_totals: bool = option(
        True, "When adding up rows, look for totals among them, and count their cases once."
    )


class QuantitySettings(Settings):
    """Case counts."""

    values_are: ValuesAre | None = option(
        None,
        "What the values are. Proportions lie within 0 and 1, and percentages within 0 and 100. "
        "Only counts are added up over days or strata. Found if unset.",
    )


class CountSettings(SeriesSettings):
    """Case counts."""

    region: TextsOrNone = option(
        (),
        'The regions to take from a file that has several, as "NAME" or "COLUMN=NAME". A model of '
        "one series gets their sum.",
    )


class CovariateChoice(Settings):
    """Covariates."""

    use: Texts = option(
        (),
        'The covariate columns to use: "total trips", or "NAME=PATTERN" for the sum of the '
        'columns that match, as in "entrances=entrance_*". Found if unset.',
    )
    percent_change: bool = option(False, "The values are changes in per cent; use 100 + value.")
    covariates_where: Conditions = where_option("the covariates")


class CovariateSettings(CovariateChoice):
    """Covariates."""

    zero_days: Literal["auto", "missing", "real"] = option(
        "auto",
        "Whether a day of zeros in every column is an outage. auto: yes, in a file of several "
        "columns whose neighbouring days add up to 100 or more.",
    )


class PopulationSettings(Settings):
    """Zones."""

    population_column: str | None = option(None, "The zones' column or property of people.")
    population_band: int | None = option(
        None, "The band of --population-raster that holds the people, counted from 1.", ge=1
    )


class FlowSettings(Settings):
    """Flows."""

    origin: str | None = option(None, "The column of origins.")
    destination: str | None = option(None, "The column of destinations.")
    flow: str | None = option(None, "The column of people.")
    flow_date: str | None = option(
        None, 'The column of the flows\' dates or day numbers; "none" to ignore it.'
    )
    flow_days: float | None = option(
        None, "Each flow is the total of this many days, and is divided by it.", ge=1, le=366
    )
    flows_are: Literal["people", "shares"] | None = option(
        None, "shares, of 1 or of 100, are multiplied by the people of their origin."
    )
    travelling_share: float | None = option(
        None, "For shares of those who travel: the part of a zone that does each day.", gt=0, le=1
    )
    roll_up: bool = option(False, "Put each id of the flows in the zone whose id begins it.")
    lookup_columns: Texts = option(
        (), "The columns of --zone-lookup with the flows' ids and with their zones; found if unset."
    )
    zone_lookup_where: Conditions = where_option("--zone-lookup")
    drop_outside: bool = option(False, "Leave out flows with an end that is not among the zones.")
    undirected: bool | None = option(
        None, 'Whether each row holds for both ways; so for columns "a" and "b" if unset.'
    )
    add_rows: bool = option(False, "Add up rows of one pair and date, such as age groups or modes.")
    absent: Literal["missing", "zero", "suppressed"] | None = option(
        None,
        "What a pair without a row means. If unset: suppressed in our own flows.csv, and missing "
        "otherwise.",
    )
    suppressed_below: int | None = option(
        None,
        'Suppressed flows are below this. If unset: as in cells such as "<16", or else the '
        "smallest flow.",
        ge=1,
        le=1000,
    )
    average: Literal["released_days", "all_days"] | None = option(
        None,
        "Take a pair's mean over the days on which it was released, which inflates rare pairs, or "
        "over all days. If unset: all days, unless absent pairs are missing.",
    )

    @field_validator("lookup_columns")
    @classmethod
    def _two_columns(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        if len(given) not in (0, 2):
            raise ValueError("it takes two columns")
        return given


class RegionChoice(Settings):
    """Regions."""

    region: Texts = option((), "The regions to take, by name or code; all if unset.")
    exclude: Texts = option((), "Regions to leave out.")


class RegionSettings(Settings):
    """Regions."""

    region_column: str | None = option(
        None, "The column of regions, in the files that have it; none to add up all regions."
    )
    fine: bool = option(False, "In JHU's files, keep provinces or counties apart.")


class RegionalCountSettings(RegionSettings, SeriesSettings, TableSettings):
    """Everything that reading the counts of many regions takes."""


class RegionalSettings(RegionalCountSettings, CovariateChoice):
    """And their covariates."""
