import tracemalloc

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import epiroam
from epiroam.metapop.schedule import steady
from epiroam.metapop.travel import layouts
from epiroam.metapop.travel.link_kernels import Links, swap_along_links
from epiroam.metapop.travel.matrix_kernels import exchange_matrix

CHANGES = ["scale travel by 0.3 in z1 from day 20", "scale transmission by 0.6 in z2 from day 9"]


def ring(size, reach=2):
    ids = pl.Series([f"z{k}" for k in range(size)])
    rng = np.random.default_rng(0)
    zones = pl.DataFrame({"zone": ids, "population": rng.integers(500, 3000, size)})
    origins = np.repeat(np.arange(size), reach)
    destinations = (origins + np.tile(np.arange(reach) + 1, size)) % size
    flows = pl.DataFrame({"origin": ids.gather(origins), "destination": ids.gather(destinations)})
    return {
        "flows": flows.with_columns(flow=rng.uniform(0, 30, flows.height)),
        "zones": zones.with_columns(lat=rng.uniform(0, 9, size), lon=rng.uniform(0, 9, size)),
    }


def spread(size, **options):
    usual = {"r0": 3, "start": "z0", "runs": 3, "days": 150, "disease": "covid"}
    return epiroam.simulate_spread(**ring(size), **usual | options)


@pytest.mark.slow
def test_links_move_people_as_the_matrix_does():
    people = np.array([4000, 900, 300, 2000])
    flows = np.array([[0, 500, 100, 0], [0, 0, 150, 3], [0, 0, 0, 0.2], [0] * 4])
    network = steady(flows + flows.T, 1).on(0)
    ends, weights = layouts._swaps(network, people, "stochastic")
    links = Links(np.array([0, len(ends)]), ends.astype(np.int32), weights.astype(np.float32))
    before = np.array([[0] * 4, [200, 0, 0, 0], [0, 3, 90, 0], [50, 7, 0, 1000]])
    rng, after = np.random.default_rng(1), np.tile(before, (20_000, 1, 1))
    for state in after:
        swap_along_links(rng, state, links, 0, np.empty(4))
    chances = exchange_matrix(people, *layouts._pairs(network, "stochastic"), 0, 4)
    assert (after.sum(axis=2) == before.sum(axis=1)).all()
    assert after.mean(axis=0) == pytest.approx(before @ chances.T, rel=0.005, abs=0.02)
    variances = before[1:3] @ (chances * (1 - chances)).T
    assert after.var(axis=0)[1:3] == pytest.approx(variances, rel=0.05, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("travel", ["migration", "commuting"])
def test_the_sparse_engine_agrees_with_the_exact_one(travel):
    sparse, exact = (
        spread(12, travel=travel, engine=engine, runs=300, change=CHANGES).runs
        for engine in ("sparse", "exact")
    )
    for name in ("peak_day", "peak_size", "arrival_1", "arrival_5", "final_recovered"):
        assert stats.ks_2samp(sparse[name], exact[name]).pvalue > 0.001, name


@pytest.mark.parametrize("travel", ["migration", "commuting"])
@pytest.mark.slow
def test_skipping_the_zeros_of_a_matrix_changes_no_result(monkeypatch, travel):
    quick = spread(300, travel=travel, change=CHANGES)
    for name, value in [("_SPARSE_ROWS", 0), ("_SPARSE_FLOWS", 0), ("_ROWS_AT_ONCE", 300)]:
        monkeypatch.setattr(layouts, name, value)
    assert_frame_equal(quick.curves, spread(300, travel=travel, change=CHANGES).curves)


@pytest.mark.slow
@pytest.mark.parametrize("travel", ["migration", "commuting"])
def test_many_zones_need_no_matrix(travel):
    spread(5, travel=travel, engine="sparse")  # loads the kernel
    tracemalloc.start()
    result = spread(7000, travel=travel, days=60, runs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7000**2 / 2
    assert 5 < result.runs["zones_reached"][0] < 500
    everybody = result.curves.group_by("day").agg(pl.sum("people"))["people"]
    assert (everybody == ring(7000)["zones"]["population"].sum() + 10).all()


def test_what_needs_all_pairs_states_its_limit():
    with pytest.raises(epiroam.InputError, match="7,000 zones, and this command takes up to 6,000"):
        epiroam.fit_movement("never read.csv", zones=ring(7000)["zones"])
    with pytest.raises(epiroam.InputError, match="exact engine takes up to 6,000 zones"):
        spread(7000, engine="exact", travel="commuting")
