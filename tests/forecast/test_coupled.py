import numpy as np
import polars as pl
import pytest
from linked_zones import dated, linked_zones, week
from sources import forecast_with_coupling

import epiroam
from epiroam.core.results import Messages
from epiroam.core.stage import ProjectState
from epiroam.forecast.members.coupled import with_coupled_split
from epiroam.forecast.wiring import inherit_for_forecast

COUNTS, ZONES, FLOWS = linked_zones(weeks=10)
QUICK = {"counts_are": "new", "members": "coupled", "weeks": 2}


@pytest.mark.slow
def test_a_backtest_sees_no_flow_and_no_count_after_its_origin():
    flows = dated(FLOWS, range(3, 10))

    def forecasts(counts=COUNTS, flows=flows):
        made = epiroam.backtest_forecasts(counts, zones=ZONES, flows=flows, start=week(7), **QUICK)
        return [made.forecasts.filter(reference_date=week(k))["value"].to_list() for k in (7, 8)]

    factor = pl.when(pl.col("date") >= week(8), pl.nth(1).str.ends_with("1")).then(40).otherwise(1)
    plain = forecasts()
    for changed in (
        forecasts(flows=flows.with_columns(pl.col("flow") * factor)),
        forecasts(counts=COUNTS.with_columns(pl.col("cases") * factor)),
    ):
        assert changed[0] == plain[0] != []
        assert changed[1] != plain[1]


@pytest.mark.slow
def test_zones_add_the_member_for_the_regions_that_they_hold():
    options = {"counts_are": "new", "check_weeks": 0, "total": "all zones"}
    made = epiroam.forecast_counts(COUNTS, zones=ZONES[1:], **options)
    coupled = made.members.filter(member="coupled")
    assert set(coupled["location"]) == set(ZONES["zone"][1:])
    assert made.forecasts["location"].n_unique() == 13
    assert any('only the other members forecast: "z00"' in text for text in made.warnings)


def test_a_total_is_no_zone_even_if_the_zones_list_it():
    sums = COUNTS.group_by("date").agg(zone=pl.lit("total"), cases=pl.sum("cases"))
    whole = ZONES.head(1).with_columns(zone=pl.lit("total"), lat=pl.col("lat") + 0.1)
    options = QUICK | {"check_weeks": 0}
    made = epiroam.forecast_counts(
        pl.concat([COUNTS, sums]), zones=pl.concat([ZONES, whole]), **options
    )
    plain = epiroam.forecast_counts(COUNTS, zones=ZONES, **options)
    assert made.members["median"].to_list() == plain.members["median"].to_list()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs the regions' zones"),
        ({"flows": FLOWS}, "need the zones"),
        ({"zones": ZONES, "values_are": "rates"}, "only counts can be coupled"),
        ({"zones": ZONES, "flows": dated(FLOWS, [8]), "until": week(7)}, "Later travel"),
    ],
)
def test_what_cannot_be_coupled_is_refused(options, message):
    with pytest.raises(epiroam.InputError, match=message):
        epiroam.forecast_counts(COUNTS, **QUICK, **options)


def test_a_project_couples_by_the_network_of_sources_where_the_counts_are_the_same():
    sources = {"counts": "a.csv", "flows": "f.csv", "one_way": True, "period": "week"}
    project = ProjectState({"movement": {"zones": "z.csv", "zone_id": "key"}, "sources": sources})

    def taken(**section):
        return inherit_for_forecast(section, project, Messages())

    zones = {"counts": "a.csv", "zones": "z.csv", "zone_id": "key"}
    assert taken() == taken(counts="a.csv") == zones | {"flows": "f.csv", "one_way": True}
    assert taken(flows=[]) == zones | {"flows": []}
    for own in {"counts": "b.csv"}, {"region": "z01"}, {"members": ["trend"]}, {"zones": "y.csv"}:
        assert taken(**own) == {"counts": "a.csv"} | own


def test_the_split_follows_the_coupled_shares_and_not_their_level():
    quantiles = np.array([9000.0, 9000, 50])[:, None, None] * np.linspace(0.5, 1.5, 23)
    coupled = np.array([[1.0], [8], [np.nan]])
    moved = with_coupled_split(quantiles, coupled)
    assert moved[:, 0, 11] == pytest.approx([(9000 * 2000) ** 0.5, 12_000, 50], rel=1e-3)
    assert with_coupled_split(quantiles, 100 * coupled) == pytest.approx(moved)


def test_on_spain_coupling_lowers_the_wis_and_keeps_the_coverage(data):
    plain, coupled = forecast_with_coupling(data).rows(named=True)
    assert coupled["wis"] < plain["wis"]
    assert coupled["coverage_95"] >= 0.92
