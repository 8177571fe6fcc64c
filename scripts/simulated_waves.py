"""Made-up surveillance data, from which the forecasts' prior learns how waves turn.

No real series enters. Each world draws one of three kinds of epidemic, and a way of reporting it.
Arrays are `[region, week]`.
"""

import numpy as np
from scipy import signal, special

from epiroam.forecast.members.waves.features import Series

YEAR = 365.25 / 7


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def drift(rng, shape, memory):
    """Heavy-tailed noise of variance 1 that is forgotten over `memory` weeks."""
    kept = np.exp(-1 / memory)
    shocks = rng.standard_t(5, size=shape) * np.sqrt(3 / 5)
    shocks[..., 1:] *= np.sqrt(1 - kept**2)
    return signal.lfilter([1], [1, -kept], shocks)


def shared_drift(rng, shape, memory, coupling):
    common = drift(rng, shape[1], memory)
    return np.sqrt(coupling) * common + np.sqrt(1 - coupling) * drift(rng, shape, memory)


def with_depletion(rng, shape, coupling):
    """SIRS with seasons, imports, changing contacts, and strains that escape immunity."""
    regions, weeks = shape
    strains = rng.integers(1, 4)
    steps_a_week = log_uniform(rng, 0.4, 2.4)  # generations
    phase = rng.uniform(0, 2 * np.pi) + rng.normal(0, 1.2 * (1 - coupling), (regions, 1))
    season = rng.uniform(0, 0.4) * np.sin(2 * np.pi * np.arange(weeks) / YEAR + phase)
    contacts = log_uniform(rng, 0.02, 0.15) * shared_drift(
        rng, shape, log_uniform(rng, 2, 20), coupling
    )
    r0 = rng.uniform(1.25, 2.4) * rng.lognormal(0, 0.05, (strains, regions, 1))
    contact_rate = r0 * np.exp(season + contacts)
    waning = 1 / (YEAR * log_uniform(rng, 0.7, 6))
    escapes = (rng.random((strains, 1, weeks)) < 1 / YEAR) * rng.uniform(
        0, 0.3, (strains, 1, weeks)
    )
    imports = log_uniform(rng, 1e-6, 2e-4) * np.exp(shared_drift(rng, shape, 10, coupling))
    mixing = coupling * log_uniform(rng, 0.003, 0.1)
    caution = log_uniform(rng, 1, 40) * (rng.random() < 0.4)
    susceptible = np.minimum(rng.uniform(0.9, 1.3, (strains, 1)) / r0[..., 0], 1)
    infected = np.full((strains, regions), 1e-4)
    found = np.empty(shape)
    for week in range(weeks):
        mixed = infected + mixing * (infected.mean(axis=1, keepdims=True) - infected)
        r = contact_rate[..., week] * (susceptible - infected / 2) / (1 + caution * infected)
        infected = np.minimum((mixed + imports[:, week]) * r**steps_a_week, susceptible / 3)
        susceptible += (waning + escapes[..., week]) * (1 - susceptible) - infected
        found[:, week] = infected.sum(axis=0)
    return found


def with_seasons(rng, shape, coupling):
    """One or two waves a year, each with its own time, height and slopes."""
    regions, weeks = shape
    width = log_uniform(rng, 1.4, 6)
    lateness, unevenness = rng.uniform(1, 7), rng.uniform(0.15, 0.9)
    apart = 0.5 + 9 * (1 - coupling) ** 1.5
    usual = rng.uniform(0, YEAR) + rng.normal(0, apart * rng.uniform(0.2, 1), (regions, 1))
    tail = rng.uniform(0.9, 1.9)
    found = np.zeros(shape)
    disorder = rng.choice([0, 0.12, 0.6], p=[0.5, 0.4, 0.1])  # the share of years out of season
    for year in range(-1, int(weeks / YEAR) + 1):
        out_of_season = rng.normal(0, 14) * (rng.random() < disorder)
        for share, shift in (
            (1, 0),
            (rng.uniform(0, 0.8) * (rng.random() < 0.6), rng.normal(6, 7)),
        ):
            peak = usual + year * YEAR + out_of_season + shift + rng.normal(0, lateness)
            since = np.arange(weeks) - peak - rng.normal(0, apart / 2 + 0.5, (regions, 1))
            rise = width * rng.lognormal(0, 0.25) * rng.lognormal(0, 0.2, (regions, 1))
            fall = rise * tail * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.15, (regions, 1))
            height = rng.lognormal(0, unevenness) * rng.lognormal(0, unevenness / 1.5, (regions, 1))
            found += share * height * special.expit(since / rise) * special.expit(-since / fall)
    return found


def with_behaviour(rng, shape, coupling):
    """A new disease: growth wanders, and measures bring it down when cases are many."""
    regions, weeks = shape
    pace = log_uniform(rng, 0.06, 0.3)
    wander = pace * shared_drift(rng, shape, log_uniform(rng, 2, 12), coupling)
    variants = (rng.random(weeks + 8) < 0.02) * rng.exponential(2 * pace, weeks + 8)
    starts = rng.integers(0, 3 + int(6 * (1 - coupling)), regions)
    pushes = np.array([variants[8 - start :][:weeks] for start in starts])
    is_new = rng.random() < 0.6
    pushes[np.arange(regions), starts] += (
        is_new * rng.uniform(0.4, 2) * rng.lognormal(0, 0.2, regions)
    )
    wander += signal.lfilter([1], [1, -rng.uniform(0.6, 0.85)], pushes)
    brake, memory = log_uniform(rng, 0.02, 0.25), log_uniform(rng, 1.5, 8)
    level = rng.normal(-4.0 * is_new, 1, regions)
    felt = np.zeros(regions)
    found = np.empty(shape)
    for week in range(weeks):
        felt += (np.minimum(np.expm1(0.7 * level), 6) - felt) / memory
        level = np.clip(level + wander[:, week] - brake * felt, -9, 6)
        found[:, week] = level
    return np.exp(found)


def disturbed(rng, infections, coupling):
    """Epidemics speed up, stall and swell for reasons that no model here has."""
    shape = regions, weeks = infections.shape
    pace = rng.uniform(0, 0.6) * shared_drift(rng, shape, log_uniform(rng, 1.5, 5), coupling)
    clock = np.arange(weeks) + signal.lfilter([1], [1, -0.88], pace)
    logs = np.log(infections + 1e-12)
    logs = np.array([np.interp(clock[k], np.arange(weeks), logs[k]) for k in range(regions)])
    growth = log_uniform(rng, 0.01, 0.1) * shared_drift(
        rng, shape, log_uniform(rng, 1, 4), coupling
    )
    return np.exp(logs + signal.lfilter([1], [1, -0.85], growth))


def delayed(values, mean):
    """Convolved with a gamma delay of `mean` weeks."""
    lags = np.arange(9) + 0.5
    chances = lags**2 * np.exp(-3 * lags / (mean + 0.3))
    padded = np.pad(values, ((0, 0), (8, 0)), mode="edge")
    return signal.lfilter(chances / chances.sum(), [1], padded)[:, 8:]


def reported(rng, expected, coupling):
    """Counts with the noise, holidays and backlogs of surveillance."""
    shape = regions, weeks = expected.shape
    noise = log_uniform(rng, 0.02, 0.22) * rng.lognormal(0, 0.45, (regions, 1))
    logs = noise * shared_drift(rng, shape, 0.3, 0.3 * coupling * rng.random())
    logs += log_uniform(rng, 0.03, 0.3) * shared_drift(
        rng, shape, log_uniform(rng, 1.5, 12), coupling * rng.random()
    )
    for _ in range(rng.integers(3)):
        since = (np.arange(weeks) - rng.uniform(0, YEAR)) % YEAR
        effect = rng.normal(-0.03, 0.15) * rng.lognormal(0, 0.4, (regions, 1))
        logs += effect * (since < rng.integers(1, 3))
    counts = rng.poisson(np.minimum(expected * np.exp(logs), 1e12)).astype(float)
    faults = (
        log_uniform(rng, 0.001, 0.03) * rng.lognormal(0, 1, (regions, 1)) * (rng.random() < 0.6)
    )
    held = np.round(counts * (rng.random(shape) < faults) * rng.uniform(0.2, 1.4, shape).clip(0, 1))
    counts -= held
    counts[:, 1:] += held[:, :-1] * (rng.random((regions, weeks - 1)) < 0.6)
    return np.round(
        counts * np.where(rng.random(shape) < faults / 2, rng.lognormal(0.7, 0.5, shape), 1)
    )


def with_gaps(rng, counts):
    """Some regions start late, miss weeks, or pause at the same time of each year."""
    regions, weeks = counts.shape
    week = np.arange(weeks)
    missing = rng.random(counts.shape) < log_uniform(rng, 0.002, 0.15, (regions, 1))
    missing[:, 1:] |= missing[:, :-1] & (rng.random((regions, weeks - 1)) < 0.4)
    missing |= week < rng.integers(0, weeks, (regions, 1)) * (rng.random((regions, 1)) < 0.2)
    quiet = np.argmin([np.log1p(counts[:, k::52]).mean() for k in range(min(52, weeks))])
    pause = (week - quiet + 10) % YEAR < rng.uniform(14, 26)
    missing |= pause & (rng.random((regions, 1)) < 0.3)
    return np.where(missing, np.nan, counts)


def world(rng):
    kind = rng.choice([with_depletion, with_seasons, with_behaviour], p=[0.3, 0.35, 0.35])
    is_monthly = rng.random() < 0.1
    longest = 160 if kind is with_behaviour else 500
    weeks = int(log_uniform(rng, 30, longest) * (3 if is_monthly else 1))
    shape = regions, _ = rng.choice([1, 2, 5, 16], p=[0.25, 0.1, 0.2, 0.45]), weeks
    coupling = rng.beta(1.6, 1.1)
    infections = disturbed(rng, kind(rng, shape, coupling), coupling)
    infections /= np.quantile(infections, 0.95, axis=1, keepdims=True)
    floor = log_uniform(rng, 0.002, 0.4) * rng.lognormal(0, 0.4, (regions, 1))
    floor *= kind is not with_behaviour
    usual = delayed(np.tile(infections.mean(axis=0), (regions, 1)), 3) ** rng.uniform(0, 0.4)
    infections += floor * usual * np.exp(0.3 * shared_drift(rng, shape, 20, coupling))
    size = log_uniform(rng, 10, 20_000) * rng.lognormal(0, 1, (regions, 1))
    leading = None
    delay = rng.uniform(0, 1.5)
    if rng.random() < (0.55 if kind is with_behaviour else 0.15):
        delay = rng.uniform(0.5, 4)
        seen = np.exp(log_uniform(rng, 0.1, 0.8) * shared_drift(rng, shape, 30, 0.6))
        sign = infections if rng.random() < 0.9 else infections[:, ::-1]  # a useless one
        leading = reported(rng, sign * seen * size * log_uniform(rng, 3, 100), coupling)
    values = reported(rng, delayed(infections, delay) * size, coupling)
    if rng.random() < 0.3:
        values = with_gaps(rng, values)
    if is_monthly:
        values, leading = by_month(values), None if leading is None else by_month(leading)
    are_counts = rng.random() < 0.7
    return Series(
        values if are_counts else values / size, are_counts, 12 if is_monthly else YEAR, leading
    )


def by_month(values):
    starts = np.arange(0, values.shape[1] - 4, YEAR / 12).astype(int)
    return np.round(np.add.reduceat(values, starts, axis=1)[:, :-1] / np.diff(starts) * YEAR / 12)
