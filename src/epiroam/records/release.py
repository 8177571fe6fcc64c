"""Presence and flows under differential privacy, with one subscriber as the unit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.results import Messages, Provenance, Result, public
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.zones import Zones
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.plan import ContributionBound
from epiroam.records.ingest.areas import read_areas
from epiroam.records.options import ReleaseOptions
from epiroam.records.pipeline import RawCounts, count_records
from epiroam.records.privacy.flow_tables import FLOW_METHODS
from epiroam.records.privacy.publishing import with_zone_names
from epiroam.records.privacy.tables import spells_of
from epiroam.records.settings import MeasureSettings, ReleaseSettings

if TYPE_CHECKING:
    from epiroam.records.privacy.noise import Noise

_BUDGET = {
    "flows": 0.6,
    "present": 0.2,
    "entrances and departures": 0.18,
    "people at the bound": 0.02,
}
_MOST_CELLS = 50_000_000
_BEYOND_ERROR = 0.1


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Release(Result):
    """Noisy counts. Everything that is saved of it is covered by the stated epsilon.

    Attributes:
        presence: `date, present, entrances, departures, status`. On the days listed as outages
            the figures are empty and `status` is `outage`; on the others it is `ok`.
        flows: `date, method, origin, destination, people`. Pairs below the threshold have no row,
            and are not zero.
        noise: `figure, epsilon, sensitivity, error_90, threshold, noise_90`. At least nine in ten
            published counts are within `error_90` of the count without noise. `noise_90` is the
            same before any is left out, and holds for flows that are far above the threshold.
        people_at_bound: About how many subscribers had more flows than were counted.
    """

    presence: pl.DataFrame
    flows: pl.DataFrame
    noise: pl.DataFrame
    people_at_bound: int
    _zones: Zones


@public(ReleaseSettings)
def release_privately(
    records: Source,
    *,
    zones: Source | None = None,
    towers: Source | None = None,
    **options: Unpack[ReleaseOptions],
) -> Release:
    """Give presence and flows with differential privacy. It needs the extra `privacy`.

    Each call spends `epsilon` anew. Its notes, warnings and errors are about the exact records:
    they are not saved, and must not be passed on.

    Args:
        records: As for `measure_mobility`, like `zones` and `towers`.
    """
    from epiroam.records.privacy.noise import Noise

    settings, messages = ReleaseSettings.checked(options), Messages()
    areas = read_areas(zones, towers, settings, messages)
    assert settings.start and settings.until  # noqa: PT018
    days, size = (settings.until - settings.start).days + 1, len(areas.ids)
    if days * size**2 > _MOST_CELLS:
        raise InputError(
            f"Every pair of zones gets noise on every day, and {days * size**2:,} is too many.",
            f"Take larger zones or fewer days, for at most {_MOST_CELLS:,}.",
        )
    bound = ContributionBound(FLOW_METHODS[settings.method], settings.max_flows or days)
    counts = count_records(records, areas, towers, _for_counting(settings), messages, bound)
    spells = 2 * -(-days // (settings.window_days + 1))
    sensitivities = bound.most, days, spells, 1
    noises = {
        name: Noise(most, share * settings.epsilon)
        for (name, share), most in zip(_BUDGET.items(), sensitivities, strict=True)
    }
    flows, threshold, flow_error = _flows(counts, areas, noises["flows"], settings)
    at_bound = counts.tally.as_grid(kinds.AT_BOUND, (1, 1, 1))
    rows = [
        {
            "figure": name,
            "epsilon": noise.epsilon,
            "sensitivity": noise.sensitivity,
            "error_90": flow_error if name == "flows" else noise.exceeded_in(_BEYOND_ERROR),
            "threshold": threshold if name == "flows" else None,
            "noise_90": noise.exceeded_in(_BEYOND_ERROR),
        }
        for name, noise in noises.items()
    ]
    saved = settings.model_copy(update={"where": counts.files.where})
    return Release(
        presence=_presence(counts, noises["present"], noises["entrances and departures"]),
        flows=with_zone_names(flows, areas),
        noise=pl.DataFrame(rows),
        people_at_bound=max(int(noises["people at the bound"].added_to(at_bound).item()), 0),
        notes=tuple(messages.notes),
        warnings=tuple(messages.warnings),
        _zones=areas,
        # The hash of a record file would tell whether any one row is in it, and so might the time.
        _provenance=Provenance("release", saved, areas.paths, 0, unlisted=counts.files.paths),
    )


def _for_counting(settings: ReleaseSettings) -> MeasureSettings:
    shared = {key: value for key, value in settings if key in MeasureSettings.model_fields}
    return MeasureSettings(**shared, resident_days=1)


def _presence(counts: RawCounts, on_present: "Noise", on_moves: "Noise") -> pl.DataFrame:
    calendar = counts.plan.calendar
    figures = spells_of(counts.tally, calendar.days, len(counts.countries)).sum(axis=(2, 3))
    # No true count is negative, so raising one to zero only makes its error smaller.
    noisy = np.vstack([on_present.added_to(figures[:1]), on_moves.added_to(figures[1:])]).clip(0)
    columns = [
        pl.Series(name, values).set(pl.Series(calendar.left_out), None)
        for name, values in zip(("present", "entrances", "departures"), noisy, strict=True)
    ]
    status = pl.Series("status", np.where(calendar.left_out, "outage", "ok"))
    return pl.DataFrame([calendar.dates(), *columns, status])


def _flows(
    counts: RawCounts, areas: Zones, noise: "Noise", settings: ReleaseSettings
) -> tuple[pl.DataFrame, int, int]:
    """The rows, their threshold and their error. All follow from noisy counts, at no epsilon."""
    calendar, size = counts.plan.calendar, len(areas.ids)
    possible = np.nonzero(~calendar.left_out[:, None, None] & ~np.eye(size, dtype=bool))
    grid = counts.tally.as_grid(FLOW_METHODS[settings.method], (calendar.days, size, size))
    people = noise.added_to(grid[possible])
    threshold = noise.threshold_for(people, settings.min_people)
    shown = people >= threshold
    day, origin, destination = (index[shown] for index in possible)
    ids = pl.Series(areas.ids)
    flows = pl.DataFrame({"date": calendar.dates().gather(day)}).with_columns(
        method=pl.lit(settings.method),
        origin=ids.gather(origin),
        destination=ids.gather(destination),
        people=people[shown],
    )
    return flows, threshold, noise.exceeded_in_chosen(_BEYOND_ERROR, flows.height, people.size)
