"""Runs the members at one origin, and checks what they return."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, quoted
from epiroam.core.scores import LEVELS, MEDIAN
from epiroam.forecast.ensemble.roster import EXTRAPOLATORS, WAVE_MEMBERS
from epiroam.forecast.history import History, Member
from epiroam.forecast.members.renewal import renewal
from epiroam.forecast.members.signals import signals_of
from epiroam.forecast.members.smoothing_kernels import OFFSET
from epiroam.forecast.members.waves.features import case_sizes

_QUARTILES = np.searchsorted(LEVELS, [0.25, 0.75])
_RECENT_WEEKS = 52
_POISSON_SHARE = 0.5
"""Of the variance of a rate, that is taken to come from counting. Assumed."""


@dataclass(frozen=True)
class MemberForecasts:
    """At one origin, in the units of the input."""

    medians: Floats
    """`[member, region, horizon]`."""
    spread_features: Floats
    """`[region, horizon, feature]`, as in `Hindcasts`."""
    levels: Floats
    """The smoothed values."""
    recent: Floats
    """`[region, week]`: the last values, as they were known."""
    waves: Floats | None
    """`[region, horizon, level]`: the mean quantiles of the members that know how waves turn."""
    quantiles: dict[str, Floats]
    """Of the members that give their own."""


def run_members(horizons: int, task: tuple[Mapping[str, Member], History, bool]) -> MemberForecasts:
    members, history, keep_quantiles = task
    # So that no member can change what the others see.
    for array in (history.counts, history.leading, *history.covariates.values()):
        if array is not None:
            array.flags.writeable = False
    size = case_size(history)
    counted = _as_counts(history, size)
    forecasts = {}
    for name, member in members.items():
        seen, factor = (counted, size) if name in EXTRAPOLATORS else (history, np.ones(size.shape))
        values = _checked(name, member(seen, horizons), history, horizons)
        forecasts[name] = (values.T * factor).T
    if history.covariates and (blind := WAVE_MEMBERS.keys() & forecasts.keys()):
        effect = _covariate_effect(counted, horizons)[..., None]
        forecasts |= {name: forecasts[name] * effect for name in blind}
    own = {name: each for name, each in forecasts.items() if each.ndim == 3}
    medians = np.array(list(map(_medians, forecasts.values())))
    waves = [each for name, each in own.items() if name in WAVE_MEMBERS]
    others = [each / size[:, None, None] for name, each in own.items() if name not in WAVE_MEMBERS]
    return MemberForecasts(
        medians,
        _spread_features(counted, others, horizons),
        (np.exp(signals_of(counted).counts.level[:, -1]) - OFFSET) * size,
        history.counts[:, -_RECENT_WEEKS:].copy(),
        np.mean(np.sqrt(waves), axis=0) ** 2 if waves else None,
        own if keep_quantiles else {},
    )


def _medians(forecast: Floats) -> Floats:
    return forecast[:, :, MEDIAN] if forecast.ndim == 3 else forecast


def _covariate_effect(counted: History, horizons: int) -> Floats:
    """`[region, horizon]`: the factor by which the covariates move the renewal member.

    The members that know how waves turn see no covariates, and borrow it.
    """
    bare = replace(counted, covariates={}, _derived={})
    return (renewal(counted, horizons) + OFFSET) / (renewal(bare, horizons) + OFFSET)


def case_size(history: History) -> Floats:
    """By region: what to divide rates and shares by, so that they vary as counts do."""
    return _case_size(history.counts, are_counts=history._quantity.is_count)


def _case_size(values: Floats, *, are_counts: bool) -> Floats:
    if are_counts:
        return np.ones(len(values))
    return (
        _POISSON_SHARE * case_sizes(np.where(values < 0, np.nan, values), are_counts=False)[:, -1]
    )


def _as_counts(history: History, size: Floats) -> History:
    leading = history.leading
    if leading is not None:
        leading = leading / _case_size(leading, are_counts=history._leading_are_counts)[:, None]
    return replace(history, counts=history.counts / size[:, None], leading=leading, _derived={})


def _spread_features(history: History, quantiles: list[Floats], horizons: int) -> Floats:
    spread = np.zeros((len(history.regions), horizons))
    for each in quantiles:
        quartiles = np.log(each[:, :, _QUARTILES] + OFFSET)
        spread += np.nan_to_num(quartiles[:, :, 1] - quartiles[:, :, 0]) / (2 * len(quantiles))
    of_series = (
        signals_of(history).counts.noise[:, -1:],
        np.reshape(history._nowcast_error, (-1, 1)),
    )
    noise, nowcast_error = (np.broadcast_to(each, spread.shape) for each in of_series)
    return np.dstack([noise, spread, nowcast_error])


def _checked(name: str, returned: object, history: History, horizons: int) -> Floats:
    shape = len(history.regions), horizons
    try:
        values = np.array(returned, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape not in (shape, (*shape, len(LEVELS))) or np.isinf(values).any():
        raise InputError(
            f"The member {quoted(name)} gave an array of shape {values.shape}, or infinite values, "
            f"at {history.origin}.",
            f"Return finite medians of shape {shape}, or quantiles of shape "
            f"{(*shape, len(LEVELS))}.",
        )
    if values.ndim == 3:
        values = np.where(np.isnan(values).any(axis=2, keepdims=True), np.nan, np.sort(values))
    return np.asarray(np.maximum(values, 0))
