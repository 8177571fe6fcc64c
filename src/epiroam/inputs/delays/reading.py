"""The generation time and the delay to a count, from a preset, two numbers or a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epiroam.core.errors import InputError, listed, quoted, suggestion
from epiroam.core.results import Messages
from epiroam.core.settings import flag_of
from epiroam.inputs.delays import distributions
from epiroam.inputs.delays.distributions import NO_DELAY, Delay
from epiroam.inputs.delays.presets import DISEASES, OTHER_NAMES, Disease
from epiroam.inputs.delays.settings import DELAY_FILES, DiseaseSettings
from epiroam.inputs.delays.spelling import are_numbers, numbers_in
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.parsing.columns import ColumnSpec, normalise_name
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.loading import LoadedTable, load_table

_DAY = ColumnSpec("the day", "", ("day|days", "delay|lag|t|x|time"))
_PROBABILITY = ColumnSpec("its probability", "", ("p|prob|probability|pmf", "weight|share|w"))
_LONGEST_MEAN = 100
_LONGEST_DAYS = 365
_ROUNDING = 0.01
"""Probabilities that add up to 1 within this are used as they are, as in EpiEstim."""
_LARGEST_ERROR = 0.4
"""Of a mean, as a share of it."""


@dataclass(frozen=True)
class Timing:
    """The errors are standard errors of the means, in days."""

    generation: Delay
    delay: Delay = NO_DELAY
    generation_error: float = 0.0
    delay_error: float = 0.0
    generation_source: str = ""
    delay_source: str = ""
    paths: tuple[Path, ...] = ()
    ends_at_onset: bool = False
    """Whether the delay is a preset's incubation period alone."""


@dataclass(frozen=True)
class _Found:
    delay: Delay
    source: str
    paths: tuple[Path, ...] = ()


def read_timing(
    files: Mapping[str, Source | None],
    settings: DiseaseSettings,
    spelling: TableSettings,
    messages: Messages,
) -> Timing:
    """`files` has the `DELAY_FILES` by name. What is given overrides the disease's preset."""
    generation_time, delay, reporting_delay = (files.get(file.name) for file in DELAY_FILES)
    disease = disease_named(settings.disease, "--generation-time")
    error = settings.generation_time_error
    if generation_time is not None:
        generation = _read("generation_time", generation_time, spelling, messages)
    elif disease:
        generation = _Found(distributions.generation_time(disease.mean, disease.sd), disease.source)
        error = disease.mean_error if error is None else error
        if disease.unverified:
            messages.warn(
                f"{disease.unverified} of {settings.disease} is unverified. If you have an "
                "estimate, give it as --generation-time."
            )
    else:
        raise InputError(
            "Rt depends on the generation time, and none was given.",
            f'Give its mean and sd in days, as in --generation-time="5,2.5", or set --disease to '
            f"one of {listed(DISEASES)}.",
        )
    lag = _incubation(disease) if delay is None else _read("delay", delay, spelling, messages)
    if reporting_delay is not None:
        late = _read("reporting_delay", reporting_delay, spelling, messages)
        source = f"{lag.source}, and the reporting delay {late.source}"
        lag = _Found(lag.delay.then(late.delay), source, lag.paths + late.paths)
    _check_error("--generation-time-error", error or 0.0, generation.delay)
    _check_error("--delay-error", settings.delay_error, lag.delay)
    return Timing(
        generation.delay,
        lag.delay,
        error or 0.0,
        settings.delay_error,
        generation.source,
        lag.source,
        generation.paths + lag.paths,
        ends_at_onset=bool(disease) and delay is None and reporting_delay is None,
    )


def described(delay: Delay, error: float) -> str:
    doubt = f" (standard error {error:.2g})" if error else ""
    return f"mean {delay.mean:.3g} days{doubt}, sd {delay.sd:.2g}"


def disease_named(name: str | None, instead: str) -> Disease | None:
    """`instead` is what to give for a disease without a preset."""
    if name is None:
        return None
    known = {normalise_name(each): each for each in DISEASES} | OTHER_NAMES
    if normalise_name(name) not in known:
        remedy = f"{suggestion(name, DISEASES)} For any other, give {instead}."
        raise InputError(f"There is no preset for {quoted(name)}.", remedy)
    return DISEASES[known[normalise_name(name)]]


def _incubation(disease: Disease | None) -> _Found:
    if disease is None:
        return _Found(NO_DELAY, "none given")
    days = distributions.log_normal(math.log(disease.incubation_median), disease.incubation_log_sd)
    return _Found(days, f"the incubation period of {disease.incubation_source}")


def _check_error(flag: str, error: float, delay: Delay) -> None:
    if error > _LARGEST_ERROR * delay.mean:
        raise InputError(
            f"{flag} is {error:g} days, of a mean of {delay.mean:.3g}.",
            f"Give the standard error of that mean, and at most {_LARGEST_ERROR:.0%} of it.",
        )


def _read(key: str, value: Source, spelling: TableSettings, messages: Messages) -> _Found:
    is_generation = key == "generation_time"
    if are_numbers(value):
        return _Found(_from_numbers(flag_of(key), numbers_in(value), is_generation), "as given")
    loaded = load_table(value, spelling.for_table(key), messages).called(flag_of(key))
    delay = delay_in(loaded, messages)
    if is_generation and delay.p[0] > 0:
        delay = _without_day_0(delay, loaded.name, messages)
    return _Found(delay, f"from {loaded.name}" if loaded.paths else "as given", loaded.paths)


def _from_numbers(flag: str, numbers: list[float], is_generation: bool) -> Delay:
    if numbers == [0] and not is_generation:
        return NO_DELAY
    if len(numbers) != 2 or not all(0 <= each <= _LONGEST_MEAN for each in numbers):
        raise InputError(
            f"{flag} cannot be {quoted(','.join(f'{each:g}' for each in numbers))}.",
            f"Give a mean and an sd of 0 to {_LONGEST_MEAN} days, with decimal points, as in "
            f'{flag}="5,2.5"; or a file with the columns day and p.',
        )
    mean, sd = numbers
    if is_generation and mean < 1:
        raise InputError(
            f"A generation time of {mean:g} days is shorter than the model's step of one day.",
            "Give it in days, even if the counts are weekly.",
        )
    delay = (distributions.generation_time if is_generation else distributions.gamma)(mean, sd)
    if delay.p[_LONGEST_DAYS:].sum() > _ROUNDING / 10 or abs(delay.mean - mean) > _ROUNDING * mean:
        raise InputError(
            f"With a mean of {mean:g} and an sd of {sd:g} days, {flag} runs on for over a year.",
            "Give the mean first, and the sd, not the variance.",
        )
    return delay


def holds_a_delay(columns: list[str]) -> bool:
    """By the names that no series of dates would have."""
    probabilities = replace(_PROBABILITY, names=_PROBABILITY.names[:1]).candidates(columns)
    return bool(_DAY.candidates(columns) and probabilities)


def delay_in(loaded: LoadedTable, messages: Messages) -> Delay:
    day_column, p_column = loaded.require(_DAY), loaded.require(_PROBABILITY)
    days, p = loaded.numbers(day_column), loaded.numbers(p_column)
    loaded.refuse(
        days.is_null() | (days % 1 != 0) | ~days.is_between(0, distributions.LONGEST_DAYS),
        day_column,
        f"is not a whole number from 0 to {distributions.LONGEST_DAYS:,}",
        "Give a row for each day, from day 0.",
    )
    remedy = "Keep the rows of one distribution."
    loaded.refuse(~days.is_first_distinct(), day_column, "appears twice", remedy)
    # Differences of a distribution function can fall below 0 by rounding.
    wrong = p.is_null() | ~p.is_finite() | (p < -1e-9)
    loaded.refuse(wrong, p_column, "is no probability", "Give a number from 0 to 1.")
    by_day = np.bincount(days.to_numpy().astype(np.int64), p.to_numpy().clip(0))
    delay = Delay(np.trim_zeros(by_day.astype(np.float64), "b"))
    total = delay.p.sum()
    if total == 0:
        raise InputError("Every probability is 0.", "They should add up to 1.", loaded.name)
    if abs(total - 1) <= _ROUNDING:
        return delay
    if (np.diff(p.to_numpy()) >= 0).all() and abs(p[-1] - 1) <= _ROUNDING:
        cause = f"{quoted(p_column)} rises to 1, as a cumulative distribution does."
        raise InputError(cause, "Give each day's own probability.", loaded.name)
    messages.warn(f"{loaded.name}: {quoted(p_column)} adds up to {total:.4g}, and was scaled to 1.")
    return Delay(delay.p / total)


def _without_day_0(generation: Delay, name: str, messages: Messages) -> Delay:
    if not generation.p[1:].any():
        raise InputError("The generation time is always 0.", "Give it in days, from 1.", name)
    say = messages.warn if generation.p[0] > _ROUNDING else messages.note
    say(
        f"{name}: day 0 has {generation.p[0]:.1%} of the generation time. It was left out, as "
        "nobody infects others on the day of their own infection."
    )
    return Delay(np.append(0.0, generation.p[1:] / generation.p[1:].sum()))
