"""Keyword options for editors and mypy, by `make generated` from settings.py."""

import datetime as dt
import os
from collections.abc import Sequence
from typing import Literal, Required, TypedDict

from epiroam.core.options import ClusterOptions
from epiroam.inputs.options import TableOptions, TowerOptions, ZoneOptions


class RecordOptions(TowerOptions, TableOptions, total=False):
    timezone: str | None
    """The zone that defines days and nights, such as Africa/Accra; UTC if unset."""
    source_timezone: str | None
    """The zone of times that are written without one, if it is not `timezone`."""
    start: dt.date | str | None
    """Leave out records before this day."""
    until: dt.date | str | None
    """Leave out records after this day."""
    user: str | None
    """The column of subscriber ids, by name or position."""
    user_from: Literal["file", "folder"] | None
    """Take the subscriber from the name of each file, or of its folder."""
    time: str | None
    """The column of times, or of dates if the clock time is apart."""
    clock: str | None
    """The column of clock times, if apart from the date."""
    clock_digits: int | None
    """Whether bare clock times are HH (2), HHMM (4) or HHMMSS (6); found if unset."""
    clock_unit: Literal["seconds", "minutes", "hours", "days"] | None
    """Bare clock times count so many of these since midnight."""
    utc_offset: str | None
    """The column of each local time's offset or zone; "none" to ignore it."""
    end_time: str | None
    """The column of times until which each record lasts; "none" to ignore it."""
    duration: str | None
    """The column of seconds for which each record lasts."""
    country: str | None
    """The column of SIM countries; "none" to ignore it."""
    accuracy: str | None
    """The column of position accuracy in metres."""
    max_accuracy_m: float | None
    """Drop records with a larger stated error. Unit: metres."""
    max_speed_kmh: float | None
    """Drop a record that needs more than this speed from the last one kept. Unit: km/h."""
    max_dropped: float
    """Stop if more than this share of rows is unusable. A private release stops only if this is
    given. Default: 0.5."""
    work: str | os.PathLike[str] | None
    """A folder that keeps parsed records, so that the next run parses only new files. It holds
    individuals' data."""
    scratch: str | os.PathLike[str] | None
    """Where a run's scratch files go; `work` or else the temporary folder if unset. A cluster's
    workers must share it."""


class StayRuleOptions(TypedDict, total=False):
    rule: Literal["daily", "sliding"]
    """daily: each day stands alone, and a stay lies at its middle record. sliding: stays cross
    midnight, and lie at the mean of their distinct points. Default: daily."""
    radius_m: float
    """A stay ends this far from its first record. Unit: metres. Default: 200.0."""
    min_minutes: float
    """A stay lasts longer than this (daily), or at least this long (sliding). Unit: minutes.
    Default: 10.0."""
    end: Literal["next_record", "last_record"]
    """Whether a stay ends at the next record elsewhere, or at its own last record. Default:
    next_record."""
    max_gap_minutes: float | None
    """A longer silence interrupts a stay. Unit: minutes."""
    at_gap: Literal["close", "discard"]
    """Whether an interrupted stay ends at its last record, or is discarded. Default: close."""
    keep_last: bool
    """Keep a stay that is still open when the records or day end. Default: True."""
    ping_pong_minutes: float | None
    """Fold tower changes A-B-A into A when the phone is back within this time. Unit: minutes."""


class StayOptions(StayRuleOptions, RecordOptions, ClusterOptions, total=False):
    pass


class PresenceOptions(TypedDict, total=False):
    min_people: int
    """Withhold any figure that rests on fewer subscribers; 1 turns this off. Default: 16."""
    window_days: int
    """A person stays present between two sightings at most this far apart. Unit: days. Default:
    6."""
    night_start: float
    """When night begins. Unit: hour. Default: 0.0."""
    night_end: float
    """When night ends. Unit: hour. Default: 6.0."""
    min_nights: int
    """Nights of the month or week needed in a zone for it to be home; by last location, days.
    Default: 1."""
    home_rule: Literal["nights", "last_location"] | None
    """nights: home is where stays fill most of the night. last_location: where the day's last
    record most often is, which suits call records. If unset: by how dense the records are; in a
    private release, nights."""
    presence_from: Literal["stays", "records"] | None
    """Whether it takes a stay to be present, or any record. If unset: by how dense the records are;
    in a private release, stays."""
    outages: dt.date | str | Sequence[dt.date | str]
    """Days to treat as outages, beside any that are detected."""


class IndicatorOptions(PresenceOptions, total=False):
    resident_days: int | None
    """Residents are seen on at least this many days. If unset: 50, or half of the days with data if
    that is fewer. Unit: days."""
    outage_share: float
    """A day is an outage if it has no records, or under this share of those of the days around it
    (when these have 200 or more). Default: 0.1."""
    diagonal: bool
    """Also count sequential and home-based flows within one zone. Default: False."""
    home_period: Literal["month", "week"]
    """Find homes for each calendar month, or each week from Monday. Default: month."""
    active_days: int | None
    """Count only subscribers who are seen on this many days of a week, in `active_weeks`."""
    active_weeks: int | None
    """Count only subscribers who are active in this many weeks; with `active_days` alone, in every
    week that has data on all its days."""


class FurtherOptions(TypedDict, total=False):
    baseline: Sequence[dt.date | str]
    """The first and last day of a usual time. Adds relocations, the share active and changes."""
    hourly: bool
    """Also count subscribers by zone and hour. Default: False."""
    distances: bool
    """Also give the mean distance travelled, by home zone. Default: False."""
    across_days: bool
    """Sequential flows also count moves from one day's last record to a later day's first. Default:
    False."""
    link_days: float
    """For `across_days` and `distances`: two records make a move if they are less far apart. Unit:
    days. Default: 7.0."""
    pool: Literal["week", "month", "all"] | None
    """Give flows by such periods, not by day, so that fewer are withheld."""
    weighted: bool
    """Also give flows in people, weighting subscribers by the population of their home zone.
    Default: False."""
    population_column: str | None
    """For `weighted`: the zones' column or property of people."""


class AreaOptions(ZoneOptions, total=False):
    allow_overlaps: bool
    """Go on if zones overlap or nest. A place then counts for the first in the file. Default:
    False."""


class AllocationOptions(TypedDict, total=False):
    voronoi: Literal["area", "population"] | None
    """Also share each tower's people among the zones that it serves, by area or by
    `population_raster`, in the tables allocated_*."""
    population_band: int | None
    """The band of `population_raster` that holds the people, counted from 1."""


class LeaverOptions(TypedDict, total=False):
    seen_between: Sequence[dt.date | str]
    """The first and last day of a window. Those seen in it are counted by home zone."""
    gone_between: Sequence[dt.date | str]
    """A second window. Those of them not seen in it count as gone."""
    leaver_min_days: int
    """Count only people seen on this many days of the first window's month. Default: 1."""
    leaver_min_nights: int
    """Count only people with this many nights in their home zone that month. Default: 1."""


class MeasureOptions(
    IndicatorOptions,
    FurtherOptions,
    LeaverOptions,
    StayRuleOptions,
    AllocationOptions,
    AreaOptions,
    RecordOptions,
    ClusterOptions,
    total=False,
):
    pass


class PrivacyOptions(TypedDict, total=False):
    epsilon: Required[float]
    """The privacy loss for one subscriber over the whole period."""
    method: Literal["sequential", "all_pairs", "home_based"]
    """The kind of flow. Default: sequential."""
    max_flows: int | None
    """The most flows that one subscriber counts in; one a day if unset. More means more noise."""


class ReleaseOptions(
    PrivacyOptions,
    PresenceOptions,
    StayRuleOptions,
    AreaOptions,
    RecordOptions,
    ClusterOptions,
    total=False,
):
    pass
