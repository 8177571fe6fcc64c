"""Keyword options for editors and mypy, by `make generated` from settings.py."""

from collections.abc import Sequence
from typing import Literal, TypedDict


class TableOptions(TypedDict, total=False):
    where: str | Sequence[str]
    """Keep only the rows of the main table with "COLUMN=VALUE", or "COLUMN!=VALUE". Repeat it for
    further columns, or for further values of one."""
    encoding: str | None
    """Encoding of text files, such as cp1252; found if unset."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, where 1.234 or 1,234 could be read two ways."""
    date_order: Literal["dmy", "mdy", "ymd"] | None
    """Order of day, month and year, where 01/02/2020 could be read two ways."""
    time_format: str | None
    """The spelling of times and dates that are not recognised: strptime codes, as in "%d%m%Y %H%M",
    or one of epoch-seconds, epoch-milliseconds, epoch-microseconds, epoch-nanoseconds, spreadsheet,
    spreadsheet-1904. A file that it does not fit is read as usual."""
    separator: str | None
    """What separates columns of text: a character, tab, space or ctrl-a; found if unset."""
    header_row: str | Sequence[str]
    """The row of column names, or 0 for none; "FILE=ROW" for one file. Found if unset."""
    sheet: str | None
    """The sheet to read in workbooks that have several."""


class TowerOptions(TypedDict, total=False):
    lat: str | None
    """The column of latitudes, or of y with `crs`."""
    lon: str | None
    """The column of longitudes, or of x with `crs`."""
    axis_order: Literal["lat-lon", "lon-lat"] | None
    """Which comes first, where one column holds both; by its name if unset."""
    crs: str | None
    """Coordinate system of records or towers that are not in degrees, as in EPSG:3857."""
    cell: str | None
    """The column of cell ids, or several joined by "+"."""
    tower_id: str | None
    """The same for the tower table."""
    hex_cells: Literal["records", "towers"] | None
    """The side whose cell ids are hexadecimal, where the other's are decimal."""
    tower_lat: str | None
    """The towers' column of latitudes."""
    tower_lon: str | None
    """The towers' column of longitudes."""
    tower_zone: str | None
    """The towers' column of zones, which then decides in place of their positions."""
    tower_from: str | None
    """The column of first days of service in the tower table; "none" to ignore it."""
    tower_until: str | None
    """The same for their last days."""
    tower_layer: str | None
    """The layer to read in a map of towers that has several."""
    towers_where: str | Sequence[str]
    """As `where`, for the towers."""


class ZoneOptions(TypedDict, total=False):
    zone_id: str | None
    """The column or property that identifies a zone."""
    zones_where: str | Sequence[str]
    """As `where`, for the zones."""
    zone_layer: str | None
    """The layer to read in a map that has several."""
    zone_crs: str | None
    """Coordinate system of the zones, such as EPSG:25831, if their file lacks one."""
    zone_reach_km: float
    """For zones given as points: a place further than this from all of them is outside. Unit: km.
    Default: 50.0."""


class SeriesOptions(TypedDict, total=False):
    date_column: str | None
    """The column of the counts file that holds the dates, weeks or months; or several, as in
    "YEAR+WEEK", "YEAR+MONTH+DAY" or "FIRST+LAST"."""
    count_column: str | None
    """The column that holds the counts."""
    counts_are: Literal["new", "cumulative", "year_to_date"] | None
    """Whether each row holds new cases, a running total, or one that starts again each year or
    season; found if unset."""
    rolling_days: int | None
    """Each count is the sum of so many days up to its date; 1 if the counts do not overlap. Found
    if unset."""
    columns_are: Literal["regions", "parts"] | None
    """What several columns of numbers are: a region each, or parts to add up."""
    small_counts_below: int | None
    """Counts that are shown as "*" or "suppressed" are below this; unknown if unset."""
    line_list: bool | None
    """Whether each row is one case, and no column holds counts; found if unset."""
    report_column: str | None
    """In a line list or a reporting triangle, the column of the days of report."""
    reports_are: Literal["new", "cumulative"] | None
    """Whether a cell of a reporting triangle holds what came on its day of report, or its date's
    total by then; found if unset."""
    week_dated: Literal["end", "start"] | None
    """Whether a weekly count carries the date of the week's last day or its first. If unset: the
    last, unless the column's name or a week number beside it says start."""
    week_system: Literal["iso", "mmwr"] | None
    """How numbered weeks are counted: iso from Monday, or mmwr (epidemiological weeks) from Sunday.
    Found if unset."""
    counts_per: Literal["day", "week", "month", "quarter", "year"] | None
    """The period of a count, where 2024-03 could be a week or a month, or where the rows are of
    several. Found if unset."""
    first_year: int | None
    """The year of the earliest week or month, in a table without years."""
    absent_days: Literal["unknown", "zero", "in_next"]
    """What became of the cases of a day without a count: in_next if the next count has them.
    Default: unknown."""
    add_rows: bool
    """Add up rows that share a date, such as age groups. Default: False."""
    find_totals: bool
    """When adding up rows, look for totals among them, and count their cases once. Default:
    True."""


class QuantityOptions(TypedDict, total=False):
    values_are: Literal["counts", "rates", "proportions", "percentages"] | None
    """What the values are. Proportions lie within 0 and 1, and percentages within 0 and 100. Only
    counts are added up over days or strata. Found if unset."""


class CountOptions(SeriesOptions, total=False):
    region: Sequence[str]
    """The regions to take from a file that has several, as "NAME" or "COLUMN=NAME". A model of one
    series gets their sum."""


class CovariateChoiceOptions(TypedDict, total=False):
    use: str | Sequence[str]
    """The covariate columns to use: "total trips", or "NAME=PATTERN" for the sum of the columns
    that match, as in "entrances=entrance_*". Found if unset."""
    percent_change: bool
    """The values are changes in per cent; use 100 + value. Default: False."""
    covariates_where: str | Sequence[str]
    """As `where`, for the covariates."""


class CovariateOptions(CovariateChoiceOptions, total=False):
    zero_days: Literal["auto", "missing", "real"]
    """Whether a day of zeros in every column is an outage. auto: yes, in a file of several columns
    whose neighbouring days add up to 100 or more. Default: auto."""


class PopulationOptions(TypedDict, total=False):
    population_column: str | None
    """The zones' column or property of people."""
    population_band: int | None
    """The band of `population_raster` that holds the people, counted from 1."""


class FlowOptions(TypedDict, total=False):
    origin: str | None
    """The column of origins."""
    destination: str | None
    """The column of destinations."""
    flow: str | None
    """The column of people."""
    flow_date: str | None
    """The column of the flows' dates or day numbers; "none" to ignore it."""
    flow_days: float | None
    """Each flow is the total of this many days, and is divided by it."""
    flows_are: Literal["people", "shares"] | None
    """shares, of 1 or of 100, are multiplied by the people of their origin."""
    travelling_share: float | None
    """For shares of those who travel: the part of a zone that does each day."""
    roll_up: bool
    """Put each id of the flows in the zone whose id begins it. Default: False."""
    lookup_columns: str | Sequence[str]
    """The columns of `zone_lookup` with the flows' ids and with their zones; found if unset."""
    zone_lookup_where: str | Sequence[str]
    """As `where`, for `zone_lookup`."""
    drop_outside: bool
    """Leave out flows with an end that is not among the zones. Default: False."""
    undirected: bool | None
    """Whether each row holds for both ways; so for columns "a" and "b" if unset."""
    add_rows: bool
    """Add up rows of one pair and date, such as age groups or modes. Default: False."""
    absent: Literal["missing", "zero", "suppressed"] | None
    """What a pair without a row means. If unset: suppressed in our own flows.csv, and missing
    otherwise."""
    suppressed_below: int | None
    """Suppressed flows are below this. If unset: as in cells such as "<16", or else the smallest
    flow."""
    average: Literal["released_days", "all_days"] | None
    """Take a pair's mean over the days on which it was released, which inflates rare pairs, or over
    all days. If unset: all days, unless absent pairs are missing."""


class RegionChoiceOptions(TypedDict, total=False):
    region: str | Sequence[str]
    """The regions to take, by name or code; all if unset."""
    exclude: str | Sequence[str]
    """Regions to leave out."""


class RegionOptions(TypedDict, total=False):
    region_column: str | None
    """The column of regions, in the files that have it; none to add up all regions."""
    fine: bool
    """In JHU's files, keep provinces or counties apart. Default: False."""


class RegionalCountOptions(RegionOptions, SeriesOptions, TableOptions, total=False):
    pass


class RegionalOptions(RegionalCountOptions, CovariateChoiceOptions, total=False):
    pass
