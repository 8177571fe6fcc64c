"""What the chapter on spread says of a real outbreak: its state today, and the arrivals seen."""

import datetime as dt

import polars as pl

from epiroam.core.errors import counted, quoted
from epiroam.core.results import settings_of
from epiroam.metapop.arrivals import HORIZONS
from epiroam.metapop.observed.scores import BETTER, CANNOT_TELL, SIMULATED, WORSE
from epiroam.metapop.spread import Spread
from epiroam.report import charts, formatting
from epiroam.report.blocks import NO_SECTION, Chart, Headline, Listing, Section
from epiroam.report.charts.maps import ZoneMap

_ZONES_LISTED = 12
_MAX_DOTS = 1500


def today_findings(result: Spread) -> list[str]:
    state, settings = result.starting_state, settings_of(result)
    if state is None or result._day_0 is None:
        return []
    total = {name: formatting.number(round(float(state[name].sum()))) for name in state.columns[2:]}
    rate = settings["reporting_rate"]
    reported = "every infection is" if rate == 1 else f"{100 * rate:g}% of infections are"
    late = (
        counted(settings["reporting_days"], "day") + " after"
        if settings["reporting_days"]
        else "when"
    )
    return [
        Headline(
            f"Day 0 is {formatting.day(result._day_0)}. From {total['cases']} cases in "
            f"{counted(int((state['cases'] > 0).sum()), 'zone')}, about {total['infectious']} "
            f"people are then infectious, {total['exposed']} exposed and {total['immune']} immune. "
            f"That holds if {reported} reported, and cases are dated {late} "
            "they became infectious."
        ),
    ]


def _horizon(result: Spread) -> int | None:
    """Two weeks, or one if the runs are shorter."""
    return max((day for day in HORIZONS[:2] if day <= settings_of(result)["days"]), default=None)


def next_zones(result: Spread) -> list[str]:
    state, day = result.starting_state, _horizon(result)
    if state is None or result._day_0 is None or day is None:
        return []
    free = result.arrivals.select(
        "median_day", name=pl.Series(result._places.zones.names), soon=f"chance_by_day_{day}"
    ).filter(state["cases"] == 0)
    if free.is_empty():
        return ["Every zone has had a case, so there is no new one to reach."]
    likeliest = free.filter(pl.col("soon") > 0).sort(
        -pl.col("soon"), "median_day", "name", nulls_last=True
    )
    expected = float(free["soon"].sum())
    how_many = f"about {expected:,.0f}" if expected >= 1 else "hardly one"
    named = [f"{quoted(name)} ({soon:.0%})" for _, name, soon in likeliest.head(3).rows()]
    return [
        Headline(
            f"Of the {counted(free.height, 'zone')} without a case, "
            f"{how_many} can expect an infectious person by "
            f"{formatting.day(result._day_0 + dt.timedelta(day))}."
            + (f" The likeliest: {formatting.joined(named)}." if named else "")
        ),
        "Zones without a reported case start free of infection. Some may have it unseen, so "
        "arrival there can be sooner than shown.",
    ]


def today_section(result: Spread) -> Section:
    state, day = result.starting_state, _horizon(result)
    if state is None:
        return NO_SECTION
    zone_map = ZoneMap(result._places.zones)
    had_cases = state["cases"] > 0
    most = (
        state.select(label=pl.Series(result._places.zones.names), value="infectious")
        .filter(had_cases)
        .sort(-pl.col("value"), "label")
        .head(_ZONES_LISTED)
    )
    blocks = [
        Chart(
            "Infectious on day 0",
            "The zones with the most. From starting_state.csv.",
            charts.bars(most, "people"),
        )
    ]
    if day and not had_cases.all():
        chances = result.arrivals.filter(~had_cases).select(
            "zone", value=100 * pl.col(f"chance_by_day_{day}")
        )
        blocks.append(
            Chart(
                f"Chance of arrival within {day} days",
                "Grey zones have had cases already. From arrivals.csv.",
                zone_map.shaded(chances, "per cent of runs", "has had cases"),
            )
        )
    return Section("From today", "Each run draws its own start about these means.", blocks)


def score_findings(result: Spread) -> list[str]:
    if (scores := result.arrival_scores) is None:
        return []
    own = scores.row(0, named=True)
    said = {BETTER: "better than", WORSE: "worse than", CANNOT_TELL: "not clearly different from"}
    verdicts = [
        f"{words} {formatting.joined([quoted(name) for name in rivals])}"
        for verdict, words in said.items()
        if (rivals := scores.filter(verdict=verdict)["predictor"].to_list())
    ]
    return [
        Headline(
            f"In {counted(own['zones'], 'zone')}, the simulated order of arrival has a rank "
            f"correlation of {_with_interval(own['spearman'], own['lower'], own['upper'])} with "
            f"the observed one. That is {'; '.join(verdicts)}."
        )
    ]


def _with_interval(value: float | None, lower: float, upper: float) -> str:
    return "" if value is None else f"{value:.2f} ({lower:.2f} to {upper:.2f})"


def scores_section(result: Spread) -> Section:
    scores, ranks = result.arrival_scores, result.observed_arrivals
    if scores is None or ranks is None:
        return NO_SECTION
    rows = [
        {
            "Order by": row["predictor"],
            "Rank correlation": _with_interval(row["spearman"], row["lower"], row["upper"]),
            "Gain of spread": _with_interval(row["gain"], row["gain_lower"], row["gain_upper"]),
            "Spread is": row["verdict"] or "",
        }
        for row in scores.to_dicts()
    ]
    dots = ranks.gather_every(ranks.height // _MAX_DOTS + 1).select(
        label="zone", x=f"{SIMULATED}_rank", y="observed_rank"
    )
    return Section(
        "Against the observed arrivals",
        "Zones that were never reached tie for last. The intervals come from resampling the zones "
        "of this one outbreak, so they say little of the next.",
        [
            Listing("Scores", "With 90% intervals. From arrival_scores.csv.", pl.DataFrame(rows)),
            Chart(
                "Simulated and observed order",
                "A dot is a zone; low ranks come first. From observed_arrivals.csv.",
                charts.scatter(dots, "simulated rank", "observed rank"),
            ),
        ],
    )
