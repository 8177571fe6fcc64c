"""Which weeks or months forecasts are of, and how far ahead each lies."""

import numpy as np
import polars as pl

from epiroam.core.arrays import Ints
from epiroam.core.errors import InputError, listed
from epiroam.core.results import Messages
from epiroam.forecast.series.months import month_ends
from epiroam.forecast.series.period import MONTH, WEEK, Period
from epiroam.inputs.timeseries.dates import stated
from epiroam.inputs.timeseries.dates.weekly import own_weekday, week_ends
from epiroam.inputs.timeseries.panel import Panel

OF_WEEKS = r"(?i)wk|week"
OF_MONTHS = r"(?i)month|\bmo\b"


def usual_first_horizon(lowest: int, days_to_zero: int) -> int:
    """What a hub calls the first period that is not yet reported.

    Args:
        lowest: Its lowest horizon.
        days_to_zero: From a round's date to the end of its horizon 0. FluSight's ends on that
            date, and is still under way when the round is due. RespiCast's is over by then.
    """
    return 1 if lowest >= 1 or days_to_zero < 0 else 0


def period_scored(rows: pl.DataFrame, truth: Panel) -> Period:
    """Months may be dated by their first day or their last."""
    dates = rows["target_end_date"].unique()
    could_be_months = ((dates.dt.day() == 1) | (dates == dates.dt.month_end())).all()
    could_be_months &= not rows["target"].str.contains(OF_WEEKS).any()
    is_named = rows["target"].str.contains(OF_MONTHS).any()
    if not could_be_months and not is_named and truth.period != stated.MONTH:
        return WEEK
    if not could_be_months:
        raise InputError(
            "The truth or the target is by month, but the forecasts are for "
            f"{listed(dates.sort(), 4)}.",
            "Date a month by its first or last day. For weeks, give daily or weekly truth.",
            truth.source,
        )
    if is_named or truth.period == stated.MONTH or dates.dt.weekday().n_unique() > 1:
        return MONTH
    return WEEK


def ends_of(rows: pl.DataFrame, truth: Panel, period: Period) -> Ints:
    """The last day of each period of the truth."""
    if period == MONTH:
        return month_ends(truth.table, 1)
    weekdays = set(rows["target_end_date"].dt.weekday().unique() - 1)
    if len(weekdays) > 1 or own_weekday(truth.table) not in (None, *weekdays):
        raise InputError(
            "The weeks of the forecasts and of the truth do not all end on one weekday.",
            "Give daily truth, or check --week-dated.",
            truth.source,
        )
    return week_ends(truth.table, weekdays.pop(), 1)


def with_origins(
    rows: pl.DataFrame, period: Period, first: int | None, messages: Messages
) -> pl.DataFrame:
    """Adds the `origin`, which is the last period that a forecast knew, and how far `ahead` it is.

    The forecast of a period that was already reported counts as made from the one before.
    """
    end = pl.col("target_end_date")
    if period == MONTH:
        rows = rows.with_columns(end.dt.month_end())
    rows = rows.with_columns(pl.col("horizon").fill_null(_periods_to(end, period)))

    def back(periods: pl.Expr) -> pl.Expr:
        if period == WEEK:
            return end - pl.duration(weeks=periods)
        return end.dt.offset_by(pl.format("{}mo", -periods)).dt.month_end()

    firsts = rows.group_by("model_id").agg(pl.min("horizon"))["horizon"].unique().sort()
    if len(firsts) > 1:
        messages.warn(
            f"The models' horizons start at {listed(firsts)}. If they count {period.name}s "
            "differently, forecasts of different origins are being compared."
        )
    if first is None:
        days = rows.select((back(pl.col("horizon")) - pl.col("reference_date")).dt.total_days())
        first = usual_first_horizon(firsts[0], int(np.median(days.to_numpy())))
    if firsts[0] < first:
        messages.note(
            f"Horizons below {first} are taken to be of {period.name}s that were already reported; "
            "if not, set --first-horizon. They are scored like the others, unless you leave them "
            f'out, as with --where "horizon!={firsts[0]}".'
        )
    ahead = (pl.col("horizon") - first + 1).clip(1)
    return rows.with_columns(ahead=ahead, origin=back(ahead))


def _periods_to(end: pl.Expr, period: Period) -> pl.Expr:
    """For files without a column of horizons."""
    made = pl.col("reference_date")
    if period == WEEK:
        return ((end - made).dt.total_days() + 6) // 7
    months = end.dt.month().cast(pl.Int64) - made.dt.month()
    return 12 * (end.dt.year() - made.dt.year()) + months
