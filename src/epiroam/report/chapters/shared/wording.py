"""Words for what a forecast is of: counts, rates or shares, by week or by month."""

import datetime as dt

from epiroam.forecast.forecasting import Forecasts
from epiroam.forecast.series.period import WEEK
from epiroam.report import formatting

_UNNAMED = "count", "rate", "proportion", "percentage"
_FINEST_CHANCE = 0.01


def period_ending(result: Forecasts, end: dt.date) -> str:
    return f"the week to {formatting.day(end)}" if result._period == WEEK else f"{end:%B %Y}"


def short_period(result: Forecasts, end: dt.date) -> str:
    """For the head of a column."""
    return f"{end.day} {end:%b}" if result._period == WEEK else f"{end:%b %Y}"


def thing(result: Forecasts) -> str:
    """What the values are of."""
    if not result._quantity.is_count:
        return result._counted.replace("_", " ")
    return formatting.counted_thing(result._counted)


def subject(result: Forecasts) -> str:
    """A rate or a share, to begin a sentence about."""
    return f"the {result._counted}" if result._counted in _UNNAMED else f'"{thing(result)}"'


def axis_title(result: Forecasts) -> str:
    if result._quantity.is_count:
        return f"{thing(result)} a {result._period.name}"
    is_marked = any(mark in thing(result).lower() for mark in ("%", "cent", "pct"))
    return thing(result) + ", per cent" * (result._quantity.upper == 100 and not is_marked)


def amount(result: Forecasts, value: float) -> str:
    """Large counts are whole. A share near its bound is not rounded up to it."""
    quantity = result._quantity
    if quantity.is_count:
        return formatting.number(round(value) if value > 10 else round(value, 1))
    text = f"{value:.3g}" if 1e-4 <= value < 0.1 else formatting.number(value)
    if quantity.upper and value < quantity.upper == float(text):
        text = f"{value:.6g}"
    return text + "%" * (quantity.upper == 100)


def interval(result: Forecasts, value: float, lower: float, upper: float, label: str = "") -> str:
    return f"{amount(result, value)} ({label}{amount(result, lower)} to {amount(result, upper)})"


def chance(value: float) -> str:
    if 0 < value < _FINEST_CHANCE:
        return "<1%"
    return ">99%" if value > 1 - _FINEST_CHANCE else f"{value:.0%}"
