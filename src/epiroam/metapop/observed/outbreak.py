"""All that is known of an outbreak before it is simulated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.core.settings import flag_of
from epiroam.inputs.flows.reading import Flows
from epiroam.inputs.formats.sources import Source
from epiroam.metapop.observed.reading import ObservedArrivals, read_arrivals, read_latest_counts
from epiroam.metapop.observed.scores import Contest, contest_of
from epiroam.metapop.observed.today import Today, state_today
from epiroam.metapop.schedule import Schedule, network_of
from epiroam.metapop.settings import SpreadSettings, TodaySettings
from epiroam.movement.network import mean_of_pairs
from epiroam.movement.places import Places


@dataclass(frozen=True)
class Outbreak:
    places: Places
    start: int | None
    first_cases: int
    today: Today | None
    arrivals: ObservedArrivals | None
    paths: tuple[Path, ...]

    def contest(self, flows: Flows, schedule: Schedule, cases: int) -> Contest | None:
        """Among the zones that have had fewer `cases`, and that are given none by the scenario."""
        if self.arrivals is None:
            return None
        size = len(self.places)
        sources = np.zeros(size)
        if self.start is not None:
            sources[self.start] = self.first_cases
        for change in (each for each in schedule.changes if each.kind == "import"):
            sources[list(change.zones)] += change.amount * (change.last_day - change.first_day + 1)
        ahead = sources == 0
        if self.today:
            ahead &= self.today.cases < cases
            sources += self.today.infectious
        mean = network_of(*mean_of_pairs(flows, size, "all_days", Messages()), size)
        return contest_of(self.arrivals, self.places, mean, sources, ahead)


def require_a_start(
    counts: Source | None, arrivals: Source | None, settings: SpreadSettings
) -> None:
    if counts is not None:
        return
    if settings.start is None:
        raise InputError(
            "--start is required.",
            "Name the zone of the first cases, or give the cases so far with --counts.",
        )
    for key, field in TodaySettings.model_fields.items():
        if getattr(settings, key) != field.default and (key != "since" or arrivals is None):
            raise InputError(f"{flag_of(key)} needs --counts.", "Give them, or leave it out.")


def read_outbreak(
    counts: Source | None,
    arrivals: Source | None,
    places: Places,
    settings: SpreadSettings,
    messages: Messages,
) -> Outbreak:
    start = None if settings.start is None else places.position(settings.start)
    today, observed = None, None
    paths: tuple[Path, ...] = ()
    if counts is not None:
        latest = read_latest_counts(counts, places, settings, messages)
        today, paths = state_today(latest, places, settings, messages), latest.paths
    if arrivals is not None:
        observed = read_arrivals(arrivals, places, settings, messages)
        paths = tuple(dict.fromkeys(paths + observed.paths))
    return Outbreak(places, start, settings.first_cases, today, observed, paths)
