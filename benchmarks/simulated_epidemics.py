"""Do the 90% intervals of `fit` hold the truth, and are its verdicts right?

Epidemics come from a simulator that shares no code with epiroam, with true values drawn from
ranges that are not its priors. Each has one covariate that drives it and one that does not.

    python benchmarks/simulated_epidemics.py [--epidemics 200] [--world usual]
"""

import argparse
import datetime as dt
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np
import polars as pl
from scipy.integrate import solve_ivp

import epiroam

FIRST, DAYS, AHEAD, DELAY, LATENT, POPULATION = dt.date(2021, 1, 4), 112, 28, 7, 5.2, 1_000_000
WEEKDAYS = np.array([1.2, 1.15, 1.1, 1.05, 1.0, 0.8, 0.7])
WORLDS = {
    "usual": "as the model assumes",
    "lookalike": "the idle covariate follows almost the same calendar as the driver",
    "no_effect": "neither covariate matters",
    "chance": "infections and recoveries are random events, which the model ignores",
}


@dataclass
class Epidemic:
    cases: pl.DataFrame
    covariates: pl.DataFrame
    reporting_rate: float
    truth: dict


def restrictions(rng):
    """A level that falls, recovers and falls again on random dates, with daily noise."""
    days = np.arange(DAYS + AHEAD + DELAY)
    fall, rise, relapse = np.cumsum(rng.uniform([22, 25, 25], [40, 40, 40]))
    low, middle = rng.uniform(0.2, 0.4), rng.uniform(0.7, 0.9)
    knots = [0, fall, fall + 4, rise, rise + 10, relapse, relapse + 5]
    level = np.interp(days, knots, [1, 1, low, low, middle, middle, rng.uniform(0.3, 0.6)])
    return 1000 * level * np.exp(rng.normal(0, 0.03, len(days)))


def solve(beta, gamma, exposed, infectious):
    """S, E, I and R at the start of each day and the end of the last."""

    def slopes(_, state, rate):
        caught = rate * state[0] * state[2] / POPULATION
        ripened, recovered = state[1] / LATENT, gamma * state[2]
        return [-caught, caught - ripened, ripened - recovered, recovered]

    states = [np.array([POPULATION - exposed - infectious, exposed, infectious, 0.0])]
    for rate in beta:
        states.append(solve_ivp(slopes, (0, 1), states[-1], args=(rate,), rtol=1e-8).y[:, -1])
    return np.array(states)


def play_out(beta, gamma, exposed, infectious, rng, steps=20):
    state = np.array([POPULATION - exposed - infectious, exposed, infectious, 0], np.int64)
    states = [state]
    for rate in beta:
        for _ in range(steps):
            chances = np.array([rate * state[2] / POPULATION, 1 / LATENT, gamma]) / steps
            moved = rng.binomial(state[:3], chances)
            state = state - np.append(moved, 0) + np.append(0, moved)
        states.append(state)
    return np.array(states, float)


def simulate(seed, world="usual"):
    rng = np.random.default_rng(seed)
    driver, bystander = restrictions(rng), restrictions(rng)
    if world != "lookalike":
        bystander = np.roll(bystander, rng.integers(len(bystander)))
    gamma, power, rate = 1 / rng.uniform(3, 8), rng.uniform(0.7, 2), rng.uniform(0.1, 0.4)
    dispersion, infectious = np.exp(rng.uniform(np.log(8), np.log(80))), rng.uniform(150, 800)
    exposed = infectious * gamma * LATENT * rng.uniform(0.8, 2)
    base, lift = rng.uniform(0.2, 0.5), rng.uniform(1.3, 2)
    if world == "no_effect":
        base, lift = rng.uniform(0.95, 1.3), 0.0

    def beta_under(level):
        return gamma * (base + lift * (level[: DAYS + AHEAD] / driver[:DAYS].max()) ** power)

    beta = beta_under(driver)
    states = solve(beta, gamma, exposed, infectious)
    frozen = np.where(np.arange(len(driver)) >= 14, driver[14], driver)
    averted = rate * (solve(beta_under(frozen), gamma, exposed, infectious) - states)[DAYS, 3]
    if world == "chance":
        states = play_out(beta, gamma, exposed, infectious, rng)
    expected = rate * np.diff(states[:, 3]) * np.resize(WEEKDAYS, DAYS + AHEAD)
    cases = rng.poisson(expected * rng.gamma(dispersion, 1 / dispersion, len(expected)))

    def dates(first, count):
        return [FIRST + dt.timedelta(first + day) for day in range(count)]

    last = DAYS - 1
    truth = {
        "gamma": gamma,
        "I0": infectious,
        "dispersion": dispersion,
        "R0 on day 10": beta[10] / gamma,
        "R0 on day 50": beta[50] / gamma,
        "Rt on the last day": beta[last] / gamma * states[last, 0] / POPULATION,
        "infectious on the last day": states[last, 2],
        "cases on day 7 ahead": cases[DAYS + 6],
        "cases in the next 4 weeks": cases.sum(),
    }
    if lift:
        truth |= {"b0": gamma * base, "b_driver": gamma * lift, "p_driver": power}
        truth["cases averted"] = averted
    covariates = {"date": dates(-DELAY, len(driver)), "driver": driver, "bystander": bystander}
    known = pl.DataFrame({"date": dates(1, DAYS), "new_cases": cases[:DAYS]})
    return Epidemic(known, pl.DataFrame(covariates), rate, truth)


def trial(seed, world="usual", **options):
    """Whether each interval held the truth, and whether each covariate was called helpful."""
    epidemic = simulate(seed, world)
    warnings.simplefilter("ignore", epiroam.InputWarning)
    fit = epiroam.fit_epidemic(
        epidemic.cases,
        covariates=epidemic.covariates,
        population=POPULATION,
        reporting_rate=epidemic.reporting_rate,
        start=FIRST,
        what_if=f"freeze driver from {FIRST + dt.timedelta(14 - DELAY)}",
        seed=seed,
        **{"threads": 1, "starts": 2} | options,
    )

    def state(quantity, day):
        date = FIRST + dt.timedelta(day)
        return fit.states.filter(model="all", quantity=quantity, date=date)["lower", "upper"].row(0)

    ahead = fit.fitted.filter(model="all", period="projection")
    parameters = fit.parameters.filter(model="all")["parameter", "lower", "upper"]
    intervals = {name: ends for name, *ends in parameters.rows()} | {
        "R0 on day 10": state("R0", 10),
        "R0 on day 50": state("R0", 50),
        "Rt on the last day": state("Rt", DAYS - 1),
        "infectious on the last day": state("I", DAYS - 1),
        "cases on day 7 ahead": ahead["lower", "upper"].row(6),
        "cases in the next 4 weeks": ahead["cumulative_lower", "cumulative_upper"].row(-1),
        "cases averted": fit.counterfactuals["averted_lower", "averted_upper"].row(0),
    }
    held = {
        f"interval holds {name}": bool(intervals[name][0] <= value <= intervals[name][1])
        for name, value in epidemic.truth.items()
    }
    verdicts = {
        f"{name}: {word}": verdict == word
        for name, verdict in fit.verdicts["covariate", "verdict"].rows()
        for word in ("helps", "does not help")
    }
    doubted = fit.models.filter(model="all")["note"][0] is not None
    return held | verdicts | {"warned of the fit": doubted}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--epidemics", type=int, default=200)
    parser.add_argument("--world", choices=WORLDS, default="usual")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cutoffs", type=int, default=8, help="0 tests the intervals alone")
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.epidemics)
    with ProcessPoolExecutor(given.processes, get_context("spawn")) as pool:
        work = partial(trial, world=given.world, cutoffs=given.cutoffs)
        trials = pl.DataFrame(list(pool.map(work, seeds)))
    print(f"{given.epidemics} epidemics; {WORLDS[given.world]}")
    for name, share in trials.mean().row(0, named=True).items():
        print(f"{share:7.1%}  {name}")
    print(f"{np.mean(trials.select('^interval.*$').to_numpy()):7.1%}  all intervals together")


if __name__ == "__main__":
    main()
