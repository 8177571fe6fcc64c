import datetime as dt

import numba
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import epiroam
from epiroam import InputError
from epiroam.core.draw_kernels import hypergeometric, quick_binomial
from epiroam.metapop import engines

ENGINES = ["fast", "exact"]
OUTCOMES = ["peak_day", "peak_size", "length", "arrival_1", "arrival_5", "final_recovered"]
CHAIN = pl.DataFrame({"a": list("ABCD"), "b": list("BCDE"), "n": [200, 50, 10, 2]})


def zones_of(*people):
    return pl.DataFrame(
        {
            "zone": list("ABCDE")[: len(people)],
            "population": people,
            "lat": 40.0,
            "lon": range(len(people)),
        }
    )


ZONES = zones_of(20_000, 10_000, 5_000, 2_000, 1_000)


def spread(flows=CHAIN, zones=ZONES, **options):
    return epiroam.simulate_spread(
        flows, zones=zones, **{"r0": 3, "start": "A", "runs": 20, "days": 1000} | options
    )


def outbreaks(runs):
    return runs.filter(pl.col("final_recovered") > 1000)


def assert_alike(one, other):
    for name in OUTCOMES:
        assert stats.ks_2samp(one[name].drop_nulls(), other[name].drop_nulls()).pvalue > 0.001, name


@numba.njit
def many(rng, kind, a, b, c):
    return np.array(
        [
            hypergeometric(rng, a, b, int(c)) if kind else quick_binomial(rng, a, c)
            for _ in range(200_000)
        ]
    )


@pytest.mark.parametrize(
    ("kind", "a", "b", "c"),
    [
        *(
            (1, *case)
            for case in [
                (3, 50, 20),
                (40, 100_000, 300),
                (900, 20_000, 15),
                (6000, 20_000, 700),
                (95, 100, 90),
                (30, 60, 45),
            ]
        ),
        *(
            (0, n, 0, p)
            for n, p in [(5, 0.3), (100_000, 2e-5), (40, 0.95), (130, 0.08), (3000, 0.4)]
        ),
    ],
)
def test_random_counts_follow_their_distributions(kind, a, b, c):
    draws = many(np.random.default_rng(0), kind, a, b, float(c))
    law, values = stats.hypergeom(b, a, c) if kind else stats.binom(a, c), np.unique(draws)
    assert np.abs(stats.ecdf(draws).cdf.evaluate(values) - law.cdf(values)).max() < 0.004
    assert draws.var() == pytest.approx(law.var(), rel=0.015)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("r0", [1.5, 3])
def test_both_engines_agree_in_distribution_with_siminf(data, engine, r0):
    reference = pl.read_csv(data / "flows/reference_seir_chain5.csv", null_values="NA").filter(
        R0=r0
    )
    runs = spread(r0=r0, engine=engine, runs=1000).runs
    assert_alike(outbreaks(runs), outbreaks(reference))
    assert runs["died_out"].mean() == pytest.approx(r0**-10, abs=0.012)


def test_the_engines_agree_on_the_national_network(data):
    files = data / "flows/bench271_edges_sequential.csv", data / "flows/bench271_zones.csv"
    fast, exact = (
        spread(*files, start="GH1304", engine=engine, runs=runs)
        for engine, runs in zip(ENGINES, (200, 16), strict=True)
    )
    assert_alike(fast.runs, exact.runs)
    assert np.abs((fast.arrivals["day"] - exact.arrivals["day"]).to_numpy()).mean() < 12


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("r0", "exact"), [(1.25, 0.37137), (1.5, 0.58281), (3, 0.94048)])
@pytest.mark.parametrize("periods", [(5.2, 12.39), (1, 1.5)])
def test_the_well_mixed_final_size_is_right(engine, r0, exact, periods):
    mixed = pl.DataFrame({"a": ["A"], "b": ["A"], "n": [500]})
    options = {
        "latent_days": periods[0],
        "infectious_days": periods[1],
        "first_cases": 200,
        "days": 5000,
    }
    runs = spread(mixed, zones_of(2_000_000), r0=r0, engine=engine, runs=8, **options).runs
    assert runs["final_recovered"].mean() / 2e6 == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize("travel", ["migration", "commuting"])
def test_the_fast_engine_follows_the_differential_equations(travel):
    people, flows = np.array([4e8 + 1e6, 1e8]), np.array([[0, 8e6], [1e6, 0]])
    time = np.diag(1 - 0.35 * flows.sum(axis=1) / people) + 0.35 * flows / people[:, None]
    rates = (4.5e6 * np.array([[-1, 1], [1, -1]]) / people[:, None]) * (travel == "migration")

    def slopes(_, state):
        s, e, i = state.reshape(3, 2)
        met = i / people if travel == "migration" else time @ ((i @ time) / (people @ time))
        caught = 2 / 6 * s * met
        return np.concatenate(
            [s @ rates - caught, e @ rates + caught - e / 3, i @ rates + e / 3 - i / 6]
        )

    solved = solve_ivp(
        slopes, (0, 150), [4e8, 1e8, 0, 0, 1e6, 0], t_eval=np.arange(151), rtol=1e-9
    ).y
    table = pl.DataFrame({"origin": ["A", "B"], "destination": ["B", "A"], "flow": [8e6, 1e6]})
    options = {
        "r0": 2,
        "latent_days": 3,
        "infectious_days": 6,
        "first_cases": 10**6,
        "days": 150,
        "runs": 3,
    }
    curves = spread(table, zones_of(4 * 10**8, 10**8), travel=travel, **options).curves
    for kind, rows in [("E", solved[2:4]), ("I", solved[4:])]:
        found, expected = curves.filter(compartment=kind)["people"][1:-1], rows.sum(axis=0)[1:-1]
        np.testing.assert_allclose(found, expected, atol=0.005 * expected.max())


@pytest.mark.slow
def test_the_engines_agree_on_commuting():
    flows = pl.DataFrame(
        {"origin": list("BCDEA"), "destination": list("ABCDB"), "flow": [900, 300, 40, 30, 100]}
    )
    changes = [
        "scale transmission by 0.5 in B from day 20 until day 90",
        "import 2 cases in D on day 40",
    ]
    fast, exact = (
        spread(flows, travel="commuting", engine=e, runs=500, change=changes).runs for e in ENGINES
    )
    assert_alike(fast, exact)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("travel", ["migration", "commuting"])
def test_people_are_conserved_in_every_zone(monkeypatch, engine, travel):
    seen, real = [], engines.Engine.run
    monkeypatch.setattr(
        engines.Engine, "run", lambda *arguments: seen.append(real(*arguments)) or seen[-1]
    )
    crowded = pl.DataFrame({"a": list("AABCD"), "b": list("BCCDE"), "n": [20.5, 9, 14, 3.3, 0.4]})
    spread(
        crowded,
        zones_of(300, 60, 40, 7, 1),
        r0=15,
        engine=engine,
        travel=travel,
        runs=200,
        change="import 3 cases in E on day 2",
    )
    for run in seen:
        assert (run.curves.sum(axis=1) == 418).all()
        assert run.final.min() >= 0
        assert run.final.sum(axis=0).tolist() == [310, 60, 40, 7, 1]
    assert len(seen) == 200


def test_a_replicate_depends_on_its_seed_alone():
    few, more = spread(runs=5, threads=1).runs, spread(runs=30, threads=3).runs
    assert_frame_equal(few, more.head(5))
    assert not few.equals(spread(runs=5, seed=1).runs)


def chance(result, zone):
    return result.arrivals.filter(zone=zone)["chance"][0]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_closed_border_keeps_a_zone_free_until_cases_are_imported(engine):
    closed = "scale travel by 0 in D from day 0"
    result = spread(engine=engine, change=closed)
    assert [chance(result, zone) for zone in "CDE"] == [1, 0, 0]
    assert result.arrival_delays["baseline_chance"][3] == 1
    seeded = spread(
        engine=engine,
        change=[closed, "import 20 cases in E on 2020-12-01"],
        first_date="2020-01-01",
    )
    assert 335 < seeded.arrivals["day"][4] < 339
    reopened = spread(engine=engine, change=f"{closed} until day 99")
    assert reopened.arrivals["lower"][3] > 100 > reopened.arrival_delays["baseline_day"][3]
    assert reopened.arrival_delays["lower"][3] > 0


@pytest.mark.parametrize("engine", ENGINES)
def test_stochastic_rounding_keeps_the_links_that_the_floor_deletes(engine):
    thin, zones = pl.DataFrame({"a": ["A"], "b": ["B"], "n": [0.05]}), zones_of(20_000, 20_000)
    assert chance(spread(thin, zones, engine=engine, rounding="floor"), "B") == 0
    # Each of the 94% who are infected spends 17.6 days exposed or infectious.
    expected = 1 - np.exp(-0.05 * 0.94048 * 17.59)
    assert chance(spread(thin, zones, engine=engine, runs=600), "B") == pytest.approx(
        expected, abs=0.06
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_daily_flows_act_on_their_dates(engine):
    dates = [dt.date(2020, 1, 1) + dt.timedelta(day) for day in (0, 70, 71)]
    flows = pl.DataFrame({"date": dates, "origin": "A", "destination": "B", "flow": [0, 4000, 0]})
    arrival = spread(flows, ZONES[:2], engine=engine).arrivals.row(1, named=True)
    assert (arrival["lower"], arrival["upper"]) == (71, 71)


def test_the_exchange_matrix_is_the_product_of_the_moves():
    from epiroam.metapop.travel.matrix_kernels import exchange_matrix

    people, links, counts = (
        np.array([100, 50, 30]),
        np.array([[0, 1], [0, 2], [1, 2]]),
        np.array([20.0, 5, 10]),
    )
    expected = np.eye(3)
    for (i, j), count in zip(links, counts, strict=True):
        for source, target, size in [(i, j, people[i]), (j, i, people[j] + count)]:
            move = np.eye(3)
            move[[source, target], source] = 1 - count / size, count / size
            expected = move @ expected
    assert linalg.norm(exchange_matrix(people, links, counts, 0, 3) - expected) < 1e-14
    assert expected @ people == pytest.approx(people)


def test_spains_lockdown_delayed_arrival(data, command, tmp_path):
    files = data / "flows/spain_ine_flows_2020.csv", "--zones", data / "flows/spain_zones.csv"
    status, said, _ = command("spread", *files, "--r0", 3, "--start", "Madrid", "--out", tmp_path)
    assert (status, "days later" in said) == (0, True)
    delays = pl.read_csv(tmp_path / "arrival_delays.csv")
    assert (delays["lower"] > 0).sum() > 35
    assert delays["delay"].median() > 5
    assert pl.read_csv(tmp_path / "runs.csv").columns[:7] == ["run", *OUTCOMES]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"flows": CHAIN.with_columns(n=1500)},
            'than live there: "D: 3,000 of 2,000", "E: 1,500 of 1,000"',
        ),
        ({"start": "F"}, 'no zone "F"'),
        ({"change": "close the border"}, "cannot be read"),
        ({"change": "scale travel by 0.5 in X from day 3"}, 'no zone "X"'),
        ({"change": "scale travel by 0.5 from 2020-01-01"}, "first_date"),
        ({"change": "import 5 cases in A on day 5000"}, "covers none of the days"),
        ({"first_cases": 0}, "Nobody"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_scenario_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        spread(**options)


@pytest.mark.slow
@pytest.mark.parametrize("travel", ["migration", "commuting"])
def test_both_engines_apply_a_change_at_the_same_instant(travel):
    options = {
        "first_cases": 100,
        "runs": 800,
        "days": 200,
        "change": "scale transmission by 0 from day 10",
    }
    fast, exact = (
        spread(engine=e, travel=travel, **options).runs["final_recovered"].mean() for e in ENGINES
    )
    assert fast == pytest.approx(exact, rel=0.012)


def test_a_run_that_is_cut_short_has_neither_taken_off_nor_died_out():
    result = spread(days=10, first_cases=2000, r0=0.1)
    assert not (result.runs["took_off"] | result.runs["died_out"]).any()
    assert "may not have peaked" in spread(days=60).warnings[0]
