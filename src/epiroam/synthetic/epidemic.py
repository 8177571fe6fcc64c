"""An epidemic in whole people, driven by the trips that were truly made."""

import numpy as np

from epiroam.core.arrays import Floats, Ints

REPORTING_RATE, DELAY_DAYS = 0.25, 7
LATENT_DAYS, INFECTIOUS_DAYS = 5.2, 5.0
_STEPS_A_DAY = 8
_WEEKDAY_REPORTING = np.array([1.2, 1.15, 1.1, 1.05, 1.0, 0.8, 0.7])  # from Monday
_DISPERSION = 40


def reproduction_numbers(trips: Ints) -> Floats:
    """R0 on each day. Entrances play no part in it."""
    delayed = np.append(trips[:DELAY_DAYS], trips[:-DELAY_DAYS])
    return np.asarray(0.35 + 1.75 * (delayed / trips.max()) ** 1.5)


def reported_cases(r0: Floats, population: int, rng: np.random.Generator) -> Ints:
    """Day 0 is a Monday. A case is reported, if at all, on the day after it ends."""
    exposed = infectious = population // 2500
    susceptible, ended = population - exposed - infectious, np.zeros(len(r0) + 1)
    for day, number in enumerate(r0):
        for _ in range(_STEPS_A_DAY):
            force = number / INFECTIOUS_DAYS * infectious / population
            rates = np.array([force, 1 / LATENT_DAYS, 1 / INFECTIOUS_DAYS]) / _STEPS_A_DAY
            caught, ripened, recovered = rng.binomial([susceptible, exposed, infectious], rates)
            susceptible, exposed = susceptible - caught, exposed + caught - ripened
            infectious += ripened - recovered
            ended[day + 1] += recovered
    expected = REPORTING_RATE * ended[:-1] * np.resize(_WEEKDAY_REPORTING, len(r0))
    return rng.poisson(expected * rng.gamma(_DISPERSION, 1 / _DISPERSION, len(r0)))
