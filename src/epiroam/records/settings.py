"""Options of `stays` and `measure`."""

import datetime as dt
import zoneinfo
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from epiroam.core.errors import InputError, suggestion
from epiroam.core.settings import ClusterSettings, Settings, option
from epiroam.inputs.settings import (
    FlowMethod,
    OneOrSeveral,
    TableSettings,
    TowerSettings,
    ZoneSettings,
)

_ANDORRA = "Berke et al. 2022"


class RecordSettings(TowerSettings, TableSettings):
    """Records."""

    timezone: str | None = option(
        None, "The zone that defines days and nights, such as Africa/Accra; UTC if unset."
    )
    source_timezone: str | None = option(
        None, "The zone of times that are written without one, if it is not --timezone."
    )
    start: dt.date | None = option(None, "Leave out records before this day.")
    until: dt.date | None = option(None, "Leave out records after this day.")
    user: str | None = option(None, "The column of subscriber ids, by name or position.")
    user_from: Literal["file", "folder"] | None = option(
        None, "Take the subscriber from the name of each file, or of its folder."
    )
    time: str | None = option(None, "The column of times, or of dates if the clock time is apart.")
    clock: str | None = option(None, "The column of clock times, if apart from the date.")
    clock_digits: int | None = option(
        None, "Whether bare clock times are HH (2), HHMM (4) or HHMMSS (6); found if unset."
    )
    clock_unit: Literal["seconds", "minutes", "hours", "days"] | None = option(
        None, "Bare clock times count so many of these since midnight."
    )
    utc_offset: str | None = option(
        None, 'The column of each local time\'s offset or zone; "none" to ignore it.'
    )
    end_time: str | None = option(
        None, 'The column of times until which each record lasts; "none" to ignore it.'
    )
    duration: str | None = option(None, "The column of seconds for which each record lasts.")
    country: str | None = option(None, 'The column of SIM countries; "none" to ignore it.')
    accuracy: str | None = option(None, "The column of position accuracy in metres.")
    max_accuracy_m: float | None = option(
        None, "Drop records with a larger stated error.", unit="metres", gt=0
    )
    max_speed_kmh: float | None = option(
        None,
        "Drop a record that needs more than this speed from the last one kept.",
        unit="km/h",
        gt=0,
    )
    max_dropped: float = option(
        0.5,
        "Stop if more than this share of rows is unusable. A private release stops only if this "
        "is given.",
        source="assumed",
        ge=0,
        le=1,
    )

    work: Path | None = option(
        None,
        "A folder that keeps parsed records, so that the next run parses only new files. It holds "
        "individuals' data.",
    )
    scratch: Path | None = option(
        None,
        "Where a run's scratch files go; --work or else the temporary folder if unset. A cluster's "
        "workers must share it.",
    )

    @field_validator("timezone", "source_timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        from epiroam.inputs.parsing import timezones

        try:
            if name in ("localtime", "Factory") or name.startswith(("posix", "right/")):
                raise ValueError  # files of the time zone database that name no zone
            return name and timezones.zone(name).key
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            hint = suggestion(name, sorted(timezones.names()))
            near = f" ({hint})" if hint.startswith("Did") else ""
            raise ValueError(f"no time zone has that name{near}") from None

    @field_validator("clock_digits")
    @classmethod
    def _is_a_clock(cls, digits: int | None) -> int | None:
        if digits not in (None, 2, 4, 6):
            raise ValueError("it should be 2, 4 or 6")
        return digits

    @field_validator("until")
    @classmethod
    def _not_before_start(cls, until: dt.date | None, info: ValidationInfo) -> dt.date | None:
        if until and info.data.get("start") and until < info.data["start"]:
            raise ValueError("it is before --start")
        return until


class StayRule(Settings):
    """Stays."""

    rule: Literal["daily", "sliding"] = option(
        "daily",
        "daily: each day stands alone, and a stay lies at its middle record. sliding: stays "
        "cross midnight, and lie at the mean of their distinct points.",
        source=_ANDORRA,
    )
    radius_m: float = option(
        200.0, "A stay ends this far from its first record.", unit="metres", source=_ANDORRA, gt=0
    )
    min_minutes: float = option(
        10.0,
        "A stay lasts longer than this (daily), or at least this long (sliding).",
        unit="minutes",
        source=_ANDORRA,
        ge=0,
        le=1e9,
    )
    end: Literal["next_record", "last_record"] = option(
        "next_record",
        "Whether a stay ends at the next record elsewhere, or at its own last record.",
        source=_ANDORRA,
    )
    max_gap_minutes: float | None = option(
        None, "A longer silence interrupts a stay.", unit="minutes", gt=0, le=1e9
    )
    at_gap: Literal["close", "discard"] = option(
        "close", "Whether an interrupted stay ends at its last record, or is discarded."
    )
    keep_last: bool = option(True, "Keep a stay that is still open when the records or day end.")
    ping_pong_minutes: float | None = option(
        None,
        "Fold tower changes A-B-A into A when the phone is back within this time.",
        unit="minutes",
        gt=0,
        le=1e9,
    )


class StaySettings(StayRule, RecordSettings, ClusterSettings):
    """Everything that `stays` takes."""


class PresenceSettings(Settings):
    """Indicators."""

    min_people: int = option(
        16,
        "Withhold any figure that rests on fewer subscribers; 1 turns this off.",
        source="Gibbs et al. 2023",
        ge=1,
    )
    window_days: int = option(
        6,
        "A person stays present between two sightings at most this far apart.",
        unit="days",
        source=_ANDORRA,
        ge=1,
        le=100_000,
    )
    night_start: float = option(
        0.0, "When night begins.", unit="hour", source=_ANDORRA, ge=0, lt=24
    )
    night_end: float = option(
        6.0, "When night ends.", unit="hour", source=_ANDORRA, gt=0, le=24, validate_default=True
    )
    min_nights: int = option(
        1,
        "Nights of the month or week needed in a zone for it to be home; by last location, days.",
        source=_ANDORRA,
        ge=1,
        le=31,
    )
    home_rule: Literal["nights", "last_location"] | None = option(
        None,
        "nights: home is where stays fill most of the night. last_location: where the day's last "
        "record most often is, which suits call records. If unset: by how dense the records are; "
        "in a private release, nights.",
    )
    presence_from: Literal["stays", "records"] | None = option(
        None,
        "Whether it takes a stay to be present, or any record. If unset: by how dense the records "
        "are; in a private release, stays.",
    )
    outages: Annotated[tuple[dt.date, ...], OneOrSeveral] = option(
        (), "Days to treat as outages, beside any that are detected."
    )

    @field_validator("night_end")
    @classmethod
    def _night_has_length(cls, hour: float, info: ValidationInfo) -> float:
        if hour == info.data.get("night_start"):
            raise ValueError("the night would have no length")
        return hour


class IndicatorSettings(PresenceSettings):
    """Indicators."""

    resident_days: int | None = option(
        None,
        "Residents are seen on at least this many days. If unset: 50, or half of the days with "
        "data if that is fewer.",
        unit="days",
        source=_ANDORRA,
        ge=1,
        le=100_000,
    )
    outage_share: float = option(
        0.1,
        "A day is an outage if it has no records, or under this share of those of the days around "
        "it (when these have 200 or more).",
        source="assumed",
        ge=0,
        lt=1,
    )
    diagonal: bool = option(False, "Also count sequential and home-based flows within one zone.")
    home_period: Literal["month", "week"] = option(
        "month", "Find homes for each calendar month, or each week from Monday."
    )
    active_days: int | None = option(
        None,
        "Count only subscribers who are seen on this many days of a week, in --active-weeks.",
        ge=1,
        le=7,
    )
    active_weeks: int | None = option(
        None,
        "Count only subscribers who are active in this many weeks; with --active-days alone, in "
        "every week that has data on all its days.",
        ge=1,
        le=100_000,
    )

    @field_validator("home_period")
    @classmethod
    def _has_enough_nights(cls, period: str, info: ValidationInfo) -> str:
        if period == "week" and info.data.get("min_nights", 1) > 7:
            raise ValueError("a week has fewer nights than --min-nights")
        return period


class FurtherSettings(Settings):
    """Further indicators."""

    baseline: tuple[dt.date, ...] = option(
        (),
        "The first and last day of a usual time. Adds relocations, the share active and changes.",
    )
    hourly: bool = option(False, "Also count subscribers by zone and hour.")
    distances: bool = option(False, "Also give the mean distance travelled, by home zone.")
    across_days: bool = option(
        False,
        "Sequential flows also count moves from one day's last record to a later day's first.",
    )
    link_days: float = option(
        7.0,
        "For --across-days and --distances: two records make a move if they are less far apart.",
        unit="days",
        source="World Bank, covid-mobile-data",
        gt=0,
        le=100_000,
    )
    pool: Literal["week", "month", "all"] | None = option(
        None,
        "Give flows by such periods, not by day, so that fewer are withheld.",
    )
    weighted: bool = option(
        False,
        "Also give flows in people, weighting subscribers by the population of their home zone.",
    )
    population_column: str | None = option(
        None, "For --weighted: the zones' column or property of people."
    )

    @field_validator("baseline")
    @classmethod
    def _is_a_span(cls, days: tuple[dt.date, ...]) -> tuple[dt.date, ...]:
        if days and (len(days) != 2 or days[0] > days[1]):
            raise ValueError("it takes a first and a last day")
        return days


class AreaSettings(ZoneSettings):
    """Zones."""

    allow_overlaps: bool = option(
        False, "Go on if zones overlap or nest. A place then counts for the first in the file."
    )


class AllocationSettings(Settings):
    """Zones without a tower."""

    voronoi: Literal["area", "population"] | None = option(
        None,
        "Also share each tower's people among the zones that it serves, by area or by "
        "--population-raster, in the tables allocated_*.",
    )
    population_band: int | None = option(
        None, "The band of --population-raster that holds the people, counted from 1.", ge=1
    )


class LeaverSettings(Settings):
    """Leavers."""

    seen_between: tuple[dt.date, ...] = option(
        (), "The first and last day of a window. Those seen in it are counted by home zone."
    )
    gone_between: tuple[dt.date, ...] = option(
        (), "A second window. Those of them not seen in it count as gone.", validate_default=True
    )
    leaver_min_days: int = option(
        1, "Count only people seen on this many days of the first window's month.", ge=1, le=31
    )
    leaver_min_nights: int = option(
        1, "Count only people with this many nights in their home zone that month.", ge=1, le=31
    )

    @field_validator("seen_between", "gone_between")
    @classmethod
    def _is_a_window(cls, days: tuple[dt.date, ...], info: ValidationInfo) -> tuple[dt.date, ...]:
        if days and (len(days) != 2 or days[0] > days[1]):
            raise ValueError("it takes a first and a last day")
        if info.field_name == "gone_between":
            other = info.data.get("seen_between", ())
            if bool(other) != bool(days):
                raise ValueError("it goes together with --seen-between")
            if days and days[0] <= other[1] and other[0] <= days[1]:
                raise ValueError("it overlaps --seen-between")
        return days


class MeasureSettings(
    IndicatorSettings,
    FurtherSettings,
    LeaverSettings,
    StayRule,
    AllocationSettings,
    AreaSettings,
    RecordSettings,
    ClusterSettings,
):
    """Everything that `measure` takes."""


class PrivacySettings(Settings):
    """Differential privacy."""

    epsilon: float = option(
        ..., "The privacy loss for one subscriber over the whole period.", gt=1e-6, le=1e6
    )
    method: FlowMethod = option("sequential", "The kind of flow.")
    max_flows: int | None = option(
        None,
        "The most flows that one subscriber counts in; one a day if unset. More means more noise.",
        ge=1,
        le=10**6,
    )


class ReleaseSettings(
    PrivacySettings, PresenceSettings, StayRule, AreaSettings, RecordSettings, ClusterSettings
):
    """Everything that `release` takes."""

    @model_validator(mode="before")
    @classmethod
    def _goes_on_despite_faults(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Or one subscriber's faulty rows could decide whether there is a release."""
        return {"max_dropped": 1.0} | values

    @model_validator(mode="after")
    def _has_a_stated_period(self) -> Self:
        if not (self.start and self.until and 1990 <= self.start.year <= self.until.year < 2100):
            raise InputError(
                "The period must be stated, as the records' own would give something away.",
                "Give --start and --until, from 1990 to 2099.",
            )
        return self
