"""Weights by home zone: how many people each subscriber stands for (post-stratification)."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError, counted, listed
from epiroam.core.results import Messages
from epiroam.records.indicators.plan import TallyPlan
from epiroam.records.privacy.suppression import Gate

_PARTS = 10_000  # of a person; whole parts add up the same in any order
_MANY_OTHERS = 0.1  # assumed
_UNEVEN = 10  # times the overall weight, or a tenth of it; assumed


@dataclass(frozen=True)
class Weights:
    """They follow from published homes alone, and so tell nothing new."""

    table: pl.DataFrame
    """`zone, population, subscribers, people_per_subscriber`"""
    parts: Ints
    """By zone, and last for subscribers without a home."""

    @property
    def factors(self) -> Floats:
        return self.parts / _PARTS

    def mean(self, parts: Floats, people: Ints, usual: Floats, gate: Gate) -> Floats:
        """The mean weight in flows of so many `people`, from its exact value in `parts`.

        Its digits would tell how many come from each zone. So it departs from a `usual` weight,
        which is public, in steps: what the gate's limit of people make, if they move between the
        most unlike zones.
        """
        exact, spread = parts / _PARTS, np.ptp(self.factors)
        if gate.min_people == 1 or not spread:
            return exact
        step = gate.min_people * spread / gate.rounded(people)
        stepped = usual + np.round((exact - usual) / step) * step
        return np.asarray(stepped.clip(self.factors.min(), self.factors.max()))


def weights_from(
    homes: pl.DataFrame, population: Ints, plan: TallyPlan, messages: Messages
) -> Weights:
    """By the period with most residents. It is one for the whole run, or moves would be undone."""
    periods = plan.home_periods
    residents = homes["residents"].fill_null(homes["people"])
    grid = residents.fill_null(0).to_numpy().reshape(len(periods), -1)
    usable = periods.first <= (plan.baseline[1] if plan.baseline else plan.calendar.days)
    period = int(np.argmax(grid.sum(axis=1) * usable))
    subscribers, known = grid[period], grid[period] > 0
    if not known.any():
        raise InputError(
            "No zone has enough homes of residents to give it a weight.",
            "Take larger zones, lower --resident-days, or leave out --weighted.",
        )
    overall = population[known].sum() / subscribers.sum()
    factors = np.where(known, population / np.maximum(subscribers, 1), overall)
    parts = np.round(np.append(factors, overall) * _PARTS).astype(np.int64)
    rows = homes.with_columns(subscribers=residents).slice(period * len(known), len(known))
    messages.note(
        f"Weights are each zone's population over its residents with a home there in the "
        f"{periods.labels.name} of {periods.labels[period]}, or all with one where those are "
        f"withheld. Overall a subscriber stands for {overall:.3g} people, as do those "
        "without a home."
    )
    others = float(rows["people"].sum()) / subscribers.sum() - 1
    if others > _MANY_OTHERS:
        say = messages.warn if plan.rules.presence_from == "records" else messages.note
        say(
            f"Visitors add {others:.0%} to the residents' homes, and get the same weights. If they "
            "are residents who seldom use their phones, weighted flows are too high: lower "
            "--resident-days."
        )
    _warn_of_weak_weights(rows["zone"], pl.Series(known), factors / overall, messages)
    table = rows.select(
        "zone",
        population=population,
        subscribers="subscribers",
        people_per_subscriber=parts[:-1] / _PARTS,
    )
    return Weights(table, parts)


def _warn_of_weak_weights(
    zones: pl.Series, known: pl.Series, relative: Floats, messages: Messages
) -> None:
    if len(lacking := zones.filter(~known)):
        messages.warn(
            f"The overall weight is used for {counted(len(lacking), 'zone')} whose homes are "
            f"withheld or none: {listed(lacking, 8)}."
        )
    if len(odd := zones.filter(pl.Series(np.abs(np.log(relative)) > np.log(_UNEVEN)))):
        messages.warn(
            f"The weights of {listed(odd, 8)} are over {_UNEVEN} times the overall one, or under a "
            "tenth of it, which makes weighted flows coarse. Check their populations."
        )
