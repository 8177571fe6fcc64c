"""Lays a schedule out for the chosen engine, once, and runs replicates on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, listed
from epiroam.core.results import Messages
from epiroam.metapop.day_kernels import NEVER, I, Rates, S
from epiroam.metapop.exact_kernels import run_gillespie_commuting, run_gillespie_migration
from epiroam.metapop.fast_kernels import run_tau_leaping
from epiroam.metapop.outcomes import Replicate, is_rising
from epiroam.metapop.schedule import Network, Schedule, ends_of
from epiroam.metapop.settings import EngineSettings
from epiroam.metapop.travel.layouts import laid_out
from epiroam.movement.places import Places

_LONGEST_LEAP = 0.3  # in mean waiting times of the quickest transition; assumed


@dataclass(frozen=True)
class Engine:
    people: Ints
    schedule: Schedule
    settings: EngineSettings
    period_of: Ints
    factors: Floats
    """On transmission, `[period, zone]`."""
    travel: tuple[Any, ...]
    """The last arguments of the engine's kernel."""

    def run(
        self, r0: float, start: int | None, rng: np.random.Generator, state: Ints | None = None
    ) -> Replicate:
        """The first cases are added to the zone `start`. Without a `state`, all are susceptible."""
        settings = self.settings
        if state is None:
            state = np.zeros((4, len(self.people)), np.int64)
            state[S] = self.people
        if start is not None:
            state[I, start] += settings.first_cases
        curves = np.empty((settings.days + 1, 4), np.int64)
        arrivals = np.full((2, len(self.people)), NEVER)
        onset, recovery = 1 / settings.latent_days, 1 / settings.infectious_days
        rates = Rates(onset, recovery, r0 * recovery, r0 * recovery * self.factors)
        imports = self.schedule.imports(rng)
        shared = rng, state, rates, self.period_of, imports, curves, arrivals
        if settings.engine != "exact":
            # By period, so that a later rise in transmission leaves the earlier leaps alone.
            quickest = np.maximum(rates.beta.max(axis=1), max(onset, recovery, rates.contact))
            steps = np.ceil(quickest / _LONGEST_LEAP).astype(np.int64)
            run_tau_leaping(*shared, steps, settings.travel == "commuting", *self.travel)
        elif settings.travel == "commuting":
            run_gillespie_commuting(*shared, *self.travel)
        else:
            run_gillespie_migration(*shared, *self.travel)
        last_import = int(imports[-1, 0]) if len(imports) else None
        last_r0 = r0 * self.factors[self.period_of[settings.days - 1]]
        rising = is_rising(curves[:, I], state, last_r0, onset / recovery)
        return Replicate(curves, arrivals, state, last_import, rising)


def build_engine(
    places: Places, schedule: Schedule, settings: EngineSettings, messages: Messages
) -> Engine:
    period_of = schedule.period_of()
    periods = int(period_of.max()) + 1
    factors = np.empty((periods, len(places)))
    merged = np.arange(periods)

    def each_period() -> Iterator[tuple[Network, Floats]]:
        """One at a time, as all could fill the memory. Fills `factors` and `merged`."""
        # Periods that are alike become one, or rounding would set them apart.
        first_alike: dict[bytes, int] = {}
        for period, (flows, on_transmission) in enumerate(schedule.periods()):
            factors[period] = on_transmission
            parts = flows.data, flows.indices, flows.indptr, on_transmission
            content = b"".join(xxhash.xxh3_128_digest(part.tobytes()) for part in parts)
            merged[period] = first_alike.setdefault(content, period)
            flows.data *= settings.people_per_subscriber
            yield _within_populations(flows, places, settings, messages), on_transmission

    travel = laid_out(each_period(), periods, places.people, settings, messages)
    return Engine(places.people, schedule, settings, merged[period_of], factors, travel)


def _within_populations(
    flows: Network, places: Places, settings: EngineSettings, messages: Messages
) -> Network:
    both_ways = flows if settings.travel == "commuting" else (flows + flows.T) / 2
    outflow = np.maximum(flows.sum(axis=1), both_ways.sum(axis=1))
    over = np.flatnonzero(outflow > places.people)
    if not len(over):
        return both_ways
    names = listed(
        f"{places.zones.ids[k]}: {outflow[k]:,.0f} of {places.people[k]:,}" for k in over
    )
    if not settings.cap_outflow:
        raise InputError(
            f"More people leave these zones in a day than live there: {names}.",
            "Check the populations, and that the flows are people a day. To scale them down, set "
            "--cap-outflow.",
        )
    ids = listed(places.zones.ids[k] for k in over)
    messages.warn(f"Flows were scaled down where more people would leave than live there: {ids}.")
    room = np.minimum(places.people / np.maximum(both_ways.sum(axis=1), 1), 1)
    origins, destinations = ends_of(both_ways)
    if settings.travel == "commuting":
        both_ways.data *= room[origins]
    else:
        both_ways.data *= np.minimum(room[origins], room[destinations])
    return both_ways
