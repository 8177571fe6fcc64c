"""Who is exposed, infectious and immune in each zone, from its counts so far.

A case becomes infectious a fixed time before its date, and then follows the model's own rates. The
exposed are those whom the cases have infected and who are not yet infectious.
"""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, counted, listed
from epiroam.core.results import Messages
from epiroam.metapop.day_kernels import E, I, R, S
from epiroam.metapop.observed.reading import ZoneCounts
from epiroam.metapop.settings import SpreadSettings
from epiroam.movement.places import Places

# All of these are assumed.
_WEEK = 7
_FEWEST_FOR_GROWTH = 30  # cases in the last two weeks
_R_RANGE = 0.2, 20
_NOTABLE_RATIO = 1.5  # between the counts' reproduction number and the model's
_LONGEST_UNQUESTIONED_IMMUNITY = 400  # days


@dataclass(frozen=True)
class Today:
    """Arrays are by zone. `exposed` and `infectious` are means, with those never reported."""

    date: dt.date
    cases: Floats
    exposed: Floats
    infectious: Floats
    immune: Floats
    reporting_rate: float

    def draw(self, people: Ints, rng: np.random.Generator) -> Ints:
        """`[S E I R, zone]`. The unreported are negative binomial, given the reported."""
        rate = self.reporting_rate
        reported = self.infectious * rate
        unreported = rng.poisson(rng.gamma(reported) * (1 - rate) / rate)
        state = np.zeros((4, len(people)), np.int64)
        state[R] = np.minimum(self.immune.round(), people)
        infectious = (reported + rng.random(len(people))).astype(np.int64) + unreported
        state[I] = np.minimum(infectious, people - state[R])
        state[E] = np.minimum(rng.poisson(self.exposed), people - state[R] - state[I])
        state[S] = people - state.sum(axis=0)
        return state

    def table(self, places: Places) -> pl.DataFrame:
        return pl.DataFrame({"zone": places.zones.ids, "population": places.people}).with_columns(
            cases=self.cases, exposed=self.exposed, infectious=self.infectious, immune=self.immune
        )


def before_any_case(people: Ints, immune: float) -> Ints:
    """`[S E I R, zone]`"""
    state = np.zeros((4, len(people)), np.int64)
    state[R] = np.round(immune * people)
    state[S] = people - state[R]
    return state


def state_today(
    counts: ZoneCounts, places: Places, settings: SpreadSettings, messages: Messages
) -> Today:
    rate, size = settings.reporting_rate, len(places)
    _warn_of_stale_zones(counts, places, messages)
    zone, age, cases = _by_day(counts)

    def summed(weights: Floats | float) -> Floats:
        return np.asarray(np.maximum(np.bincount(zone, cases * weights, size), 0) / rate)

    onset, recovery = 1 / settings.latent_days, 1 / settings.infectious_days
    infectious = summed(np.exp(-recovery * age))
    total = summed(1.0) + counts.earlier / rate
    if settings.since is None and age.max() > _LONGEST_UNQUESTIONED_IMMUNITY:
        messages.warn(
            f"Cases of up to {age.max():,.0f} days ago all count as immune. If immunity wanes, or "
            "the strain is new, set --since."
        )
    infected = np.maximum(total, infectious)
    _refuse_too_many(infected, places, counts.source)
    immune = infected - infectious + settings.immune * (places.people - infected)
    susceptible = places.people - immune - infectious
    modelled = settings.r0 * np.average(susceptible / places.people, weights=infectious + 1e-300)
    lately = _reproduction_number(age, cases, settings)
    _tell_of_growth(lately, float(modelled), messages)
    # The infectees of one case who are still exposed, for each unit of the reproduction number.
    gap = abs(onset - recovery) + 1e-9
    waiting = recovery * np.exp(-min(onset, recovery) * age) * -np.expm1(-gap * age) / gap
    exposed = np.minimum((modelled if lately is None else lately) * summed(waiting), susceptible)
    date = counts.last_date - dt.timedelta(settings.reporting_days)
    return Today(date, (total * rate).round(6), exposed, infectious, immune, rate)


def _by_day(counts: ZoneCounts) -> tuple[Ints, Floats, Floats]:
    """Zones, ages in days and cases. A week's cases are spread evenly over its days."""
    last = counts.last_date
    rows = (
        counts.table.filter(pl.col("count") != 0)
        .with_columns(back=pl.int_ranges(pl.col("days")))
        .explode("back", empty_as_null=False)
    )
    age = (last - rows["date"]).dt.total_days() + rows["back"] + 0.5
    return rows["zone"].to_numpy(), age.to_numpy(), (rows["count"] / rows["days"]).to_numpy()


def _reproduction_number(age: Floats, cases: Floats, settings: SpreadSettings) -> float | None:
    """From the growth of the last week over the one before (Wallinga and Lipsitch 2007)."""
    last, before = (cases[age // _WEEK == weeks].sum() for weeks in (0, 1))
    if last + before < _FEWEST_FOR_GROWTH or age.max() < 2 * _WEEK - 1 or min(last, before) < 0:
        return None
    growth = np.log((last + 1) / (before + 1)) / _WEEK
    periods = np.array([settings.latent_days, settings.infectious_days])
    return float(np.clip(np.maximum(1 + growth * periods, 0).prod(), *_R_RANGE))


def _tell_of_growth(lately: float | None, modelled: float, messages: Messages) -> None:
    if lately is None:
        messages.note(
            "The counts are too few or too short to show their growth, so the exposed follow from "
            "--r0."
        )
        return
    said = (
        f"The last two weeks' counts suit a reproduction number of {lately:.2g}, which gives the "
        "people who are already exposed."
    )
    if modelled / _NOTABLE_RATIO <= lately <= modelled * _NOTABLE_RATIO:
        messages.note(said)
    else:
        messages.warn(
            f"{said} From day 0 it is {modelled:.2g}, by --r0 and immunity, so the runs break with "
            "the trend. Check --r0 and the periods, unless testing or behaviour has changed."
        )


def _refuse_too_many(infected: Floats, places: Places, source: str) -> None:
    if len(over := np.flatnonzero(infected > places.people)):
        zones = (f"{places.zones.ids[k]}: {infected[k]:,.0f} of {places.people[k]:,}" for k in over)
        raise InputError(
            f"More people would have been infected than live in these zones: {listed(zones)}.",
            "Raise --reporting-rate, or let only recent cases count with --since. Check "
            "the populations, and --counts-are.",
            source,
        )


def _warn_of_stale_zones(counts: ZoneCounts, places: Places, messages: Messages) -> None:
    last = counts.table.group_by("zone").agg(pl.max("date")).sort("zone")
    stale = last.filter(pl.col("date") < counts.last_date)["zone"]
    if len(stale) and not counts.has_only_cases:
        names = listed(places.zones.names[k] for k in stale)
        messages.warn(
            f"The counts of {counted(len(stale), 'zone')} end before {counts.last_date}, and they "
            f"are taken to have had no cases since: {names}. "
            "If they have yet to report, choose an earlier --until."
        )
