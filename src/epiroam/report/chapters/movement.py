"""The page's account of a network and its movement models."""

import polars as pl

from epiroam.core.errors import counted
from epiroam.movement.fit import OBSERVED, MovementFit, in_order
from epiroam.report import charts, formatting
from epiroam.report.blocks import Chart, Headline, Listing, Output, Section
from epiroam.report.charts.maps import ZoneMap
from epiroam.report.citations import GHANA

METHOD = (
    f"Gravity, radiation and departure-diffusion models, after {GHANA}, ranked on pairs that "
    "were held out."
)
_MAX_DOTS = 1500
_CPC_TIE = 0.02  # models this near the best do about as well; assumed
_MEANINGS = {
    "log_theta": "log of the overall level",
    "omega1": "power of the origin's population",
    "omega2": "power of the destination's population",
    "gamma": "power by which flows fall with distance",
    "delta_km": "distance over which flows fall by e, km",
    "tau": "share of trips that leave the zone",
    "dispersion": "regularity of flows; high is Poisson",
}


def output_of(result: MovementFit) -> Output:
    fits = in_order(result.fits)
    sections = [_network(result, fits), _models(result, fits, fits["model"][0])]
    return Output.of(result, "Movement", _findings(result, fits), sections)


def _findings(result: MovementFit, fits: pl.DataFrame) -> list[str]:
    observed = result.networks.row(0, named=True)
    is_censored = (result.mean_flows["lower"] < result.mean_flows["upper"]).any()
    findings = [
        f"{'At least ' if is_censored else ''}{formatting.number(observed['trips'])} people a day "
        f"travel on {counted(observed['connections'], 'connection')} among "
        f"{counted(result.zone_flows.height, 'zone')}, which is {observed['density']:.0%} of all "
        "pairs.",
        _best_model(fits),
        *_filling(result),
    ]
    exponent = result.movement_parameters.filter(model="gravity_power", parameter="gamma")
    for gammas in exponent["estimate", "lower", "upper"].rows():
        fall = formatting.estimate(*(100 * (1 - 2**-gamma) for gamma in gammas))
        findings.append(
            f"By gravity_power, flows at twice the distance are {fall} per cent smaller."
        )
    return findings


def _filling(result: MovementFit) -> list[str]:
    estimated = result.filled_flows.filter(pl.col("basis") != "measured")
    if estimated.is_empty():
        return []
    total = float(result.filled_flows["people"].sum())
    added = total - float(result.filled_flows["lower"].sum())
    return [
        f"With what was withheld in {counted(estimated.height, 'pair')}, about "
        f"{formatting.number(total)} people travel a day. Of those, {added / total:.0%} are "
        "estimated, and the rest were measured."
    ]


def _best_model(fits: pl.DataFrame) -> Headline:
    best = fits.row(0, named=True)
    held_out = best["cv_cpc"] is not None
    text = (
        f"The model {best['model']} {'predicts held-out pairs' if held_out else 'fits'} best. It "
        f"places {best['cv_cpc' if held_out else 'cpc']:.0%} of the travellers rightly."
    )
    if held_out:
        ties = fits[1:].filter(pl.col("cv_cpc") > best["cv_cpc"] - _CPC_TIE)["model"].to_list()
        if ties:
            text += (
                f" {formatting.joined(ties)} {'does' if len(ties) == 1 else 'do'} about as well."
            )
    return Headline(text)


def _network(result: MovementFit, fits: pl.DataFrame) -> Section:
    drawn = pl.col("network").is_in([OBSERVED, *fits["model"].head(3)])
    kernels = result.distance_kernels.filter(drawn).select(
        series="network", x=(pl.col("from_km") * pl.col("to_km")).sqrt(), y="share"
    )
    table = result.networks.select(
        Network="network",
        Connections="connections",
        Trips="trips",
        Degree="mean_degree",
        Density="density",
    )
    flows = result.mean_flows.select("origin", "destination", value="people")
    blocks: list[Chart | Listing] = [
        Chart(
            "The largest flows",
            "Both ways together. From mean_flows.csv.",
            ZoneMap(result._places.zones).flows(flows, "people a day"),
        ),
        Chart(
            "Trips by distance",
            "With the three best models. From distance_kernels.csv.",
            charts.curves(kernels, "km", "share of trips", log_x=True, percent=True),
        ),
        Listing(
            "Size of the networks",
            "Modelled flows are cut to whole people first. From networks.csv.",
            table,
        ),
    ]
    return Section(
        "The network",
        "A flow is the mean number of people who go from one zone to another in a day.",
        blocks,
    )


def _models(result: MovementFit, fits: pl.DataFrame, best: str) -> Section:
    pairs = result.mean_flows.join(
        result.modelled_flows.filter(model=best),
        on=["origin", "destination"],
        maintain_order="left",
    )
    dots = pairs.filter(pl.col("people") > 0).select(
        label=pl.format("{} to {}", "origin", "destination"), x="people", y="people_right"
    )
    ranking = fits.select(
        "model",
        pl.col("cv_cpc").alias("CPC, held out"),
        pl.col("cv_rmse").alias("RMSE, held out"),
        CPC="cpc",
        RMSE="rmse",
        MAPE="mape_positive",
        R2="r2",
    ).rename({"model": "Model"})
    agreement = charts.against_diagonal(
        dots.sample(min(dots.height, _MAX_DOTS), seed=0), f"{OBSERVED} people a day", "modelled"
    )
    blocks: list[Chart | Listing | None] = [
        Listing(
            "Ranking",
            "CPC is the share of travellers placed rightly. MAPE is a ratio. From fits.csv.",
            ranking,
        ),
        Chart(
            f"Observed flows and {best}",
            f"Up to {_MAX_DOTS:,} pairs. On the line, they agree. Suppressed days count as zero, "
            "so small flows lie left of it.",
            agreement,
            wide=True,
        ),
        _parameters(result),
    ]
    return Section(
        "Movement models",
        "In filled_flows.csv, the best model helps to estimate what was withheld. "
        "Production and doubly constrained gravity keep each zone's totals, so judge them by "
        "the held-out pairs, which enter no total.",
        blocks,
    )


def _parameters(result: MovementFit) -> Listing | None:
    rows = []
    for row in result.movement_parameters.to_dicts():
        cells = {
            "Model": row["model"],
            "Parameter": row["parameter"],
            "Meaning": _MEANINGS[row["parameter"]],
            "Estimate": formatting.interval(row["estimate"], row["lower"], row["upper"]),
        }
        if "r_hat" in row:
            posterior = row["posterior_mean"], row["posterior_lower"], row["posterior_upper"]
            cells |= {"Posterior": formatting.interval(*posterior), "R-hat": f"{row['r_hat']:.3f}"}
        rows.append(cells)
    caption = "With robust 90% intervals. A Poisson posterior is far narrower, and wrongly so."
    return Listing("Parameters", caption, pl.DataFrame(rows)) if rows else None
