"""The fast engine: tau-leaping within zones, and a matrix or links for a day's travel.

The leaps (Gillespie 2001) are binomial, so no count goes below zero (Tian and Burrage 2004).
"""

import math
from typing import NamedTuple

import numpy as np

from epiroam.core.arrays import Floats, Ints
from epiroam.core.draw_kernels import quick_binomial
from epiroam.core.jit import allocating_kernel, inlined, kernel
from epiroam.metapop.day_kernels import E, I, R, Rates, S, admit_imports, record_day
from epiroam.metapop.travel.link_kernels import Links, add_contacts, swap_along_links
from epiroam.metapop.travel.matrix_kernels import Matrix, Mixing, add_row, migrate

_SMALL_HAZARD = 0.02  # below it, three terms of the series give the risk to under a millionth


class _Leap(NamedTuple):
    """One step's length in days, and the chances of its transitions."""

    days: float
    onset: float
    recovery: float
    recovery_after_onset: float


class _Span(NamedTuple):
    """The time whose infections happen at one instant, which may straddle two periods."""

    days: float
    before: int
    period: int
    share_before: float


@allocating_kernel
def _settle(state: Ints, people: Ints) -> None:
    """The susceptible make up each zone's number. A zone that overflows passes people on."""
    for zone in range(len(people)):
        state[S, zone] = people[zone] - state[E, zone] - state[I, zone] - state[R, zone]
    for zone in range(len(people)):
        other = zone
        while state[S, zone] < 0:
            other = (other + 1) % len(people)
            for kind in (R, I, E):
                moved = max(min(-state[S, zone], state[S, other], state[kind, zone]), 0)
                state[kind, zone] -= moved
                state[S, zone] += moved
                state[kind, other] += moved
                state[S, other] -= moved


@inlined
def _leap_of(steps: int, onset: float, recovery: float) -> _Leap:
    days = 1.0 / steps
    recovering = -math.expm1(-recovery * days)
    return _Leap(days, -math.expm1(-onset * days), recovering, 1 - recovering / (recovery * days))


@inlined
def _risk(hazard: float) -> float:
    if hazard < _SMALL_HAZARD:
        return hazard * (1 - hazard * (0.5 - hazard / 6))
    return -math.expm1(-hazard)


@inlined
def _sum_contacts(sums: Matrix, contacts: Mixing, state: Ints, span: _Span) -> None:
    """Each zone's contacts with the infectious of all zones."""
    sums[:] = 0
    for zone in range(len(sums)):
        infectious = state[I, zone]
        if infectious and span.before == span.period:
            add_row(sums, contacts, span.period, zone, infectious)
        elif infectious:
            add_row(sums, contacts, span.before, zone, infectious * span.share_before)
            add_row(sums, contacts, span.period, zone, infectious * (1 - span.share_before))


@inlined
def _sum_along_links(sums: Matrix, links: Links, state: Ints, span: _Span, scratch: Floats) -> None:
    sums[:] = 0
    share_before = 0.0 if span.before == span.period else span.share_before
    if share_before:
        add_contacts(sums, links, span.before, state, share_before, scratch)
    add_contacts(sums, links, span.period, state, 1 - share_before, scratch)


@inlined
def _leap_in_zone(
    rng: np.random.Generator, state: Ints, zone: int, hazard: float, leap: _Leap
) -> int:
    """Returns the number of infections."""
    exposed, infectious = state[E, zone], state[I, zone]
    infections = quick_binomial(rng, state[S, zone], _risk(hazard))
    onsets = quick_binomial(rng, exposed + infections, leap.onset)
    expected = infectious * leap.recovery + onsets * leap.recovery_after_onset
    recoveries = quick_binomial(rng, infectious + onsets, expected / max(infectious + onsets, 1))
    state[S, zone] -= infections
    state[E, zone] = exposed + infections - onsets
    state[I, zone] = infectious + onsets - recoveries
    state[R, zone] += recoveries
    return infections


@kernel
def _leap_everywhere(
    rng: np.random.Generator,
    state: Ints,
    rates: Rates,
    commuting: bool,
    span: _Span,
    leap: _Leap,
    per_person: Floats,
    sums: Matrix,
) -> float:
    """Returns how many of the infections belong before the span's instant."""
    infections_before = 0.0
    for zone in range(len(sums)):
        beta_before = rates.beta[span.before, zone] * span.share_before
        beta = beta_before + rates.beta[span.period, zone] * (1 - span.share_before)
        pressure = rates.contact * sums[zone] if commuting else beta * state[I, zone]
        if pressure == 0 and state[E, zone] + state[I, zone] == 0:
            continue
        infections = _leap_in_zone(rng, state, zone, pressure * span.days * per_person[zone], leap)
        if span.before == span.period or beta == 0:
            infections_before += infections * span.share_before
        else:
            infections_before += infections * (beta_before / beta)
    return infections_before


# Numba drops the branches whose argument is None, so each layout compiles only its own code.
@kernel
def _meet(
    sums: Matrix,
    mixing: Mixing | None,
    links: Links | None,
    state: Ints,
    span: _Span,
    scratch: Floats,
) -> None:
    if mixing is not None:
        _sum_contacts(sums, mixing, state, span)
    if links is not None:
        _sum_along_links(sums, links, state, span, scratch)


@allocating_kernel
def run_tau_leaping(
    rng: np.random.Generator,
    state: Ints,
    rates: Rates,
    period_of: Ints,
    imports: Ints,
    curves: Ints,
    arrivals: Ints,
    steps_of: Ints,
    commuting: bool,
    mixing: Mixing | None,
    links: Links | None,
) -> None:
    """`steps_of[period]` is the number of leaps a day. Of `mixing` and `links`, one is None.

    The infections of the step around each instant happen at that instant (leapfrog), and some who
    fall ill recover within the step. So the mean infectious time is exactly 1 / recovery, where a
    plain daily step would add half a day.
    """
    people = state[S] + state[E] + state[I] + state[R]
    per_person = 1 / people
    sums = np.zeros(len(people), np.float32)
    arriving = np.zeros(len(people), np.int64)
    scratch = np.zeros(len(people))
    last_leap_days = 0.0
    for day in range(len(curves)):
        if not record_day(state, day, imports, curves, arrivals):
            return
        admit_imports(state, day, imports)
        period = period_of[day]
        leap = _leap_of(steps_of[period], rates.onset, rates.recovery)
        # The day's first step takes in the last half step of the day before.
        days = (last_leap_days + leap.days) / 2
        share_before = last_leap_days / 2 / days if day else 0.5
        span = _Span(days, period_of[max(day - 1, 0)], period, share_before)
        for step in range(steps_of[period]):
            if commuting:
                _meet(sums, mixing, links, state, span, scratch)
            early = _leap_everywhere(rng, state, rates, commuting, span, leap, per_person, sums)
            if step == 0 and day:  # some happened before the instant that was recorded
                curves[day, S] -= int(early)
                curves[day, E] += int(early)
            span = _Span(leap.days, period, period, 0.5)
        last_leap_days = leap.days
        if not commuting:
            if mixing is not None:
                for kind in (E, I, R):
                    migrate(rng, state, kind, mixing, period, sums, arriving)
            if links is not None:
                swap_along_links(rng, state, links, period, scratch)
            _settle(state, people)
