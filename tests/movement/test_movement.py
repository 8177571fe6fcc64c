import datetime as dt

import made_up
import numpy as np
import polars as pl
import pytest
import rasterio
import shapely
from gravity_world import GRAVITY, KM, PEOPLE, QUICK, SIZE, ZONES, edges, fit
from polars.testing import assert_frame_equal
from scipy import optimize, stats

import epiroam
from epiroam import InputError
from epiroam.movement.count_kernels import score_counts
from epiroam.movement.fitting import fit_metrics
from epiroam.movement.models import radiation_shares


def parameter(result, name):
    return result.movement_parameters.filter(parameter=name).row(0, named=True)


@pytest.mark.parametrize("absent", ["missing", "zero"])
@pytest.mark.parametrize(
    ("name", "flows"),
    [
        ("ny", "ny_commuting_flows_2011"),
        ("kansas", "kansas_commuting_flows_2000"),
        ("spain", "spain_ine_flows_2020"),
    ],
)
def test_every_reference_fit_is_matched(data, name, flows, absent):
    folder = data / "flows"
    if (name, absent) == (
        "spain",
        "zero",
    ):  # the reference takes as zero only pairs that never show
        flows = epiroam.fit_movement(
            folder / f"{flows}.csv", zones=folder / "spain_zones.csv", **QUICK
        ).mean_flows
    source = flows if isinstance(flows, pl.DataFrame) else folder / f"{flows}.csv"
    fits = epiroam.fit_movement(
        source, zones=folder / f"{name}_zones.csv", absent=absent, folds=0
    ).fits
    ours = {
        "cells": "pairs",
        "mape_package": "mape",
        "r2_standard": "r2",
        "predicted_total": "modelled_total",
    }
    reference = pl.read_csv(folder / "reference_fits.csv").filter(dataset=name, absent_pairs=absent)
    assert reference.height == 4
    for row in reference.drop("dataset", "absent_pairs", "se_omega1").to_dicts():
        found = fits.filter(model=row.pop("model").removesuffix("_basic")).row(0, named=True)
        expected = {ours.get(key, key): value for key, value in row.items() if value is not None}
        assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_radiation_gives_the_figures_that_the_r_package_prints(data):
    table = pl.read_csv(data / "flows/simulated10_flows.csv")
    flows, km = (table[name].to_numpy().reshape(10, 10) for name in ("flow", "distance_km"))
    shares = (
        radiation_shares(table["destination_population"].to_numpy()[:10].astype(float), km)
        + np.eye(10) / 2
    )
    seen = ~np.isnan(flows)
    figures = fit_metrics(flows[seen], (shares * np.nansum(flows, axis=1)[:, None])[seen])
    assert [figures[key] for key in ("rmse", "mape", "r2_package")] == pytest.approx(
        [1115.3580, 2.083781, 0.658345], rel=1e-6
    )


def test_chains_converge_and_agree_with_the_reference(data):
    folder = data / "flows"
    result = epiroam.fit_movement(
        folder / "ny_commuting_flows_2011.csv",
        zones=folder / "ny_counties_2011.geojson",
        mcmc=True,
        folds=0,
        models=["gravity_power", "gravity_exp"],
    )
    table = result.movement_parameters
    assert table["r_hat"].max() < 1.01
    assert table["effective_draws"].min() > 1000
    assert table["posterior_mean"].to_list() == pytest.approx(table["estimate"].to_list(), rel=1e-3)
    omega = parameter(result, "omega1")
    assert (omega["posterior_upper"] - omega["posterior_lower"]) / 3.29 == pytest.approx(
        0.000664761662, rel=0.07
    )


@pytest.mark.slow
def test_with_few_counts_the_chains_find_the_posterior_of_a_plain_sampler():
    counts = np.random.default_rng(1).poisson(GRAVITY[:6, :6] / GRAVITY[:6, :6].max() * 60)
    off = ~np.eye(6, dtype=bool)
    design = np.array(
        [
            np.ones((6, 6)),
            *np.meshgrid(*[np.log(PEOPLE[:6])] * 2, indexing="ij"),
            -np.log(KM[:6, :6]),
        ]
    )[:, off]

    def log_density(points):
        prior = 0.001 * points[:, 0] - 0.001 * np.exp(points[:, 0]) - points[:, 1:].sum(axis=1)
        values = (points @ design) @ counts[off] - np.exp(points @ design).sum(axis=1) + prior
        return np.where((points[:, 1:] > 0).all(axis=1), values, -np.inf)

    result, rng = fit(edges(counts), ZONES[:6], mcmc=True, draws=3000), np.random.default_rng(2)
    walkers = np.abs(result.movement_parameters["estimate"].to_numpy()) * [
        0,
        1,
        1,
        1,
    ] + rng.uniform(0, 0.1, (2000, 4))
    for _ in range(900):
        proposed = walkers + 0.5 * (rng.permutation(walkers) - rng.permutation(walkers))
        walkers = np.where(
            (np.log(rng.random(2000)) < log_density(proposed) - log_density(walkers))[:, None],
            proposed,
            walkers,
        )
    gaps = (
        result.movement_parameters["posterior_mean"].to_numpy() - walkers.mean(axis=0)
    ) / walkers.std(axis=0)
    assert np.abs(gaps).max() < 0.1
    assert result.movement_parameters["r_hat"].max() < 1.01


def test_chains_keep_to_the_priors_range_when_the_data_do_not():
    counts = np.random.default_rng(7).poisson(GRAVITY / PEOPLE[:, None] ** 0.6 * 50)
    result = fit(edges(counts), mcmc=True)
    omega = parameter(result, "omega1")
    assert omega["estimate"] < 0 < omega["posterior_lower"]
    assert result.movement_parameters["r_hat"].max() < 1.01
    assert "pulled far" in result.warnings[0]


@pytest.mark.parametrize("size", [np.inf, 0.7])
@pytest.mark.parametrize(("low", "high"), [(0, 0), (40, 40), (0, 15), (7, 12)])
def test_the_likelihood_and_its_derivatives_are_scipys(size, low, high):
    def exact(eta):
        law = (
            stats.poisson(np.exp(eta))
            if np.isinf(size)
            else stats.nbinom(size, size / (size + np.exp(eta)))
        )
        return (
            np.logaddexp.reduce(law.logpmf(np.arange(low, high + 1)))
            + np.log(np.arange(1, low + 1)).sum()
        )

    for eta in (-6.0, 1.0, 3.0, 7.0):
        slope, curvature = np.empty((2, 1))
        value = score_counts(
            np.array([eta]), np.array([low], float), np.array([high], float), size, slope, curvature
        )
        below, here, above = (exact(eta + step) for step in (-1e-3, 0, 1e-3))
        assert value == pytest.approx(here)
        assert (slope[0], curvature[0]) == pytest.approx(
            ((above - below) / 2e-3, (2 * here - above - below) / 1e-6), rel=1e-4, abs=1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_the_censored_likelihood_recovers_the_true_decay(likelihood):
    rng, censored, naive = np.random.default_rng(3), [], []
    for _ in range(50):
        scatter = rng.gamma(3, 1 / 3, GRAVITY.shape) if likelihood != "poisson" else 1
        released = edges(rng.poisson(GRAVITY / 10 * scatter), least=16)
        assert released.height < 0.2 * SIZE**2
        censored.append(fit(released, absent="suppressed", likelihood=likelihood).fits)
        naive.append(fit(released, likelihood=likelihood).fits)
    found, biased = pl.concat(censored), pl.concat(naive)
    margin = 3 * found["gamma"].std() / np.sqrt(50)
    assert abs(found["gamma"].mean() - 2.2) < margin < 0.06
    assert biased["gamma"].mean() < 2.2 - margin
    assert likelihood == "poisson" or found["dispersion"].median() == pytest.approx(3, rel=0.15)


@pytest.mark.slow
def test_intervals_stay_honest_when_flows_scatter_more_than_poisson():
    held = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        gamma = parameter(
            fit(
                edges(rng.poisson(GRAVITY * rng.gamma(4, 1 / 4, GRAVITY.shape))),
                likelihood="negative_binomial",
            ),
            "gamma",
        )
        held += gamma["lower"] < 2.2 < gamma["upper"]
    assert 33 <= held <= 39


def test_departure_diffusion_is_recovered_and_wins_on_its_own_flows():
    pull = PEOPLE**0.7 * np.exp(-KM / 45) * (1 - np.eye(SIZE))
    means = (
        0.4
        * PEOPLE[:, None]
        * (0.15 * pull / pull.sum(axis=1, keepdims=True) + 0.85 * np.eye(SIZE))
    )
    result = fit(edges(np.random.default_rng(4).poisson(means), diagonal=True), models=(), folds=4)
    best = result.fits.filter(rank=1).row(0, named=True)
    assert best["model"] == "departure_exp"
    assert [best[key] for key in ("log_theta", "tau", "omega2", "delta_km")] == pytest.approx(
        [np.log(0.4), 0.15, 0.7, 45], rel=0.01
    )
    assert result.fits.height == 11


def test_held_out_pairs_are_really_held_out():
    counts = GRAVITY.round()
    counts[3, 7] = 5e6  # only a fit that has seen this pair can come near it
    fits = fit(
        edges(counts),
        models=["gravity_power", "radiation", "production_power", "doubly_power"],
        folds=5,
    ).fits
    assert (fits["cv_rmse"] > 5e6 / SIZE).all()
    assert (fits["rmse"] < fits["cv_rmse"]).all()


def test_gravity_is_the_optimum_that_scipy_finds():
    counts, off = np.random.default_rng(5).poisson(GRAVITY * 3), ~np.eye(SIZE, dtype=bool)

    def loss(p):
        eta = p[0] + p[1] * np.log(PEOPLE / 1e5)[:, None] + p[2] * np.log(PEOPLE / 1e5) - KM * p[3]
        return (np.exp(eta) - counts * eta)[off].sum()

    expected = optimize.minimize(
        loss,
        [5, 0.5, 0.5, 0.03],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-7, "maxfev": 5000},
    ).x
    row = fit(edges(counts), models="gravity_exp").fits.row(0, named=True)
    assert [row["omega1"], row["omega2"], 1 / row["delta_km"]] == pytest.approx(
        expected[1:], rel=1e-4
    )


def test_every_layout_gives_the_same_network(write, tmp_path):
    counts = ((GRAVITY + GRAVITY.T) / 2).round()
    listed = edges(counts)
    matrix = pl.DataFrame(
        np.where(np.eye(SIZE), np.nan, counts), ZONES["zone"].to_list(), nan_to_null=True
    ).insert_column(0, ZONES["zone"].alias(""))
    for day, shift in [("2020-03-01", -1), ("2020-03-02", 1)]:
        write(
            f"days/flows_{day}.csv",
            listed.with_columns(pl.col("flow") * (1 + shift / 2)).write_csv(),
        )
    layouts = [
        write("matrix.csv", matrix.write_csv()),
        write(
            "pairs.csv",
            listed.filter(pl.col("origin") < pl.col("destination"))
            .rename({"origin": "a", "destination": "b", "flow": "n"})
            .write_csv(),
        ),
        [
            write("one.csv", listed[:500].write_csv()),
            write("two.csv", listed[500:].rename({"flow": "Count"}).write_csv()),
        ],
        tmp_path / "days",
    ]
    expected = fit(listed)
    assert expected.networks.row(0) == pytest.approx(
        (
            "observed",
            (counts > 0).sum(),
            counts.sum(),
            2 * (counts > 0).sum() / SIZE,
            (counts > 0).sum() / (SIZE * 39),
        )
    )
    assert expected.distance_kernels.filter(network="observed")["trips"].sum() == counts.sum()
    for layout in layouts:
        assert_frame_equal(
            fit(layout).mean_flows.drop("released_days"), expected.mean_flows.drop("released_days")
        )


@pytest.mark.parametrize(
    ("cell", "options", "expected"),
    [
        ("absent", {}, (20, 20, 1)),
        ("absent", {"absent": "zero"}, (5, 5, 4)),
        ("absent", {"suppressed_below": 16}, (5, 5 + 15 * 3 / 4, 1)),
        ("absent", {"suppressed_below": 16, "average": "released_days"}, (20, 20, 1)),
        ("absent", {"average": "all_days"}, (5, 5 + 19 * 3 / 4, 1)),
        ("<10", {}, (5, 5 + 9 * 3 / 4, 1)),
        ("0", {}, (5, 5, 4)),
        ("", {}, (20, 20, 1)),
    ],
)
def test_suppressed_absent_and_zero_stay_distinct(write, cell, options, expected):
    days = [dt.date(2020, 3, day) for day in (1, 2, 3, 4)]
    rows = (
        [f"{day},01,02,50" for day in days]
        + [f"{days[0]},00,01,20"]
        + [f"{day},00,01,{cell}" for day in days[1:] if cell != "absent"]
    )
    result = fit(
        write("f.csv", "\n".join(["date,origin,destination,flow", *rows])),
        models="radiation",
        **options,
    )
    assert (
        result.mean_flows.filter(origin="00", destination="01")[
            "lower", "upper", "released_days"
        ].row(0)
        == expected
    )


def test_populations_are_summed_from_a_raster(tmp_path):
    pixels = np.random.default_rng(6).uniform(0, 50, (200, 300)).astype("float32")
    pixels[:20, :20] = -99999
    profile = {
        "width": 300,
        "height": 200,
        "count": 1,
        "dtype": "float32",
        "nodata": -99999,
        "crs": "EPSG:4326",
    }
    with rasterio.open(
        tmp_path / "p.tif", "w", transform=rasterio.Affine(0.01, 0, 1, 0, -0.01, 42), **profile
    ) as raster:
        raster.write(pixels, 1)
    shapes = [shapely.box(0.5, 41, 2, 42), shapely.Polygon([(2, 40), (4, 40), (2.003, 41.9)])]
    zones = pl.DataFrame({"zone": ["00", "01"], "wkt": [shape.wkt for shape in shapes]})
    lon, lat = np.meshgrid(1.005 + 0.01 * np.arange(300), 41.995 - 0.01 * np.arange(200))
    expected = [
        pixels.clip(0)[shapely.contains_xy(shape, lon, lat)].sum(dtype=float) for shape in shapes
    ]
    result = fit(
        edges(np.full((2, 2), 9.0)), zones, population_raster=tmp_path / "p.tif", models="radiation"
    )
    assert result.zone_flows["population"].to_list() == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("flows", "zones", "message"),
    [
        (
            edges(GRAVITY),
            ZONES[2:],
            '2 zones in column "origin" missing from the frame: "00", "01"',
        ),
        (
            edges(GRAVITY).with_columns(
                flow=pl.when(origin="03", destination="05").then(-4).otherwise("flow")
            ),
            ZONES,
            '"03 to 05"',
        ),
        (
            edges(GRAVITY),
            ZONES.with_columns(pl.col("lat", "lon").gather([0] * SIZE)),
            'same centre.*"00 and 01"',
        ),
        (
            edges(GRAVITY),
            ZONES.with_columns(pl.col("population") * (pl.col("zone") != "07")),
            'no population: "07"',
        ),
        (edges(GRAVITY), ZONES.drop("population"), "population_raster"),
        (pl.concat([edges(GRAVITY)] * 2), ZONES, 'from "00" to "01" appears more than once'),
        (edges(GRAVITY)[:3], ZONES, "too few"),
        (edges(GRAVITY), ZONES.with_columns(population=1000), "cannot tell the parameters"),
        (ZONES, ZONES, "neither an edge list nor zones"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_network_is_refused_by_name(flows, zones, message):
    with pytest.raises(InputError, match=message):
        fit(flows, zones)


@pytest.mark.parametrize("mark", ["*", "<16", "x"])
def test_a_suppressed_cell_in_the_first_row_is_data(write, mark):
    zones = ZONES[:3].with_columns(zone=pl.Series(list("PQR")))
    source = write("f.csv", f"origin,destination,count\nP,Q,{mark}\nQ,P,30\nQ,R,400\nR,Q,900\n")
    assert "Suppressed flows" in " ".join(fit(source, zones, models="radiation").notes)


def test_a_column_is_not_taken_for_the_flow_on_a_guess(write):
    with pytest.raises(InputError, match="`flow`"):
        fit(write("f.csv", "origin,destination,movers,distance_km\n00,01,<16,5\n01,00,<16,5\n"))


def test_suppressed_parts_of_a_sum_widen_its_bounds(write):
    source = write("f.csv", "origin,destination,flow\n00,01,20\n00,01,<16\n00,01,<16\n01,00,30\n")
    assert fit(source, models="radiation", add_rows=True).mean_flows["lower", "upper"].row(0) == (
        20,
        50,
    )


def test_days_on_which_everything_was_withheld_still_count(tmp_path):
    def day(number, k):
        return [(number, 8, "A"), (number, 12, "B" if number == 1 or k < 3 else "A")]

    crowd = {
        f"p{k}": [stop for number in (1, 2, 3, 5) for stop in day(number, k)] for k in range(20)
    }
    zones = made_up.zone_table(made_up.ROW_OF_ZONES).with_columns(population=1000)
    measured = epiroam.measure_mobility(made_up.visits(**crowd), zones=zones)
    epiroam.save_results(measured, out=tmp_path)
    for source in (measured, tmp_path / "flows.csv"):
        assert fit(source, zones, models="radiation").mean_flows["people"].to_list() == [20 / 4]
