"""The page's account of where cases come from, and where they go next."""

from typing import Any

import polars as pl

from epiroam.core.errors import counted, quoted
from epiroam.core.inference.verdicts import CANNOT_TELL, DOES_NOT_HELP, HELPS
from epiroam.coupling.epidemic import BY_DISTANCE, BY_FLOWS, BY_POPULATION, NONE
from epiroam.coupling.tables import recent_periods
from epiroam.coupling.tracing import CaseSources
from epiroam.nowcast.history import date_of
from epiroam.report import charts, formatting
from epiroam.report.blocks import NO_SECTION, Chart, Headline, Listing, Output, Section
from epiroam.report.charts.maps import ZoneMap

METHOD = (
    "Each zone's cases follow from its own earlier ones, a background, and the cases of other"
    " zones, spread by population and by distance or flows. Counts are negative binomial. The"
    " seasonal form is that of Held, Höhle and Hofmann 2005. Shares say what the model puts down to"
    " each term: no case was traced, and zones that share a cause look as if they infected each"
    " other. Where few infections are reported, the share from elsewhere comes out too high."
)
_MAX_ROWS = 15
_MAX_NAMED = 3
_FEWEST_CASES = 10  # for a zone's figures to be mapped
_CALLED = {NONE: "no coupling", BY_POPULATION: "population alone", BY_DISTANCE: "distance"}
_HOW_WELL = {HELPS: "better", DOES_NOT_HELP: "no better", CANNOT_TELL: "not clearly better"}

Row = dict[str, Any]


def output_of(result: CaseSources) -> Output:
    shown = result.source_models.filter("reported").row(0, named=True)
    zone_map = ZoneMap(result._inputs.zones)
    findings = [*_on_couplings(result), *_on_imports(result, shown), *_on_risk(result, shown)]
    sections = [
        _comparison(result),
        _origins(result, shown["model"], zone_map),
        _next_zones(result, shown["model"], zone_map),
    ]
    return Output.of(result, "Sources", findings, sections)


def _share(value: float) -> str:
    return f"{value:.1%}" if 0 < value < 0.1 else f"{value:.0%}"


def _chance(value: float) -> str:
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def _bounded(row: Row, name: str, style: str, label: str = "") -> str:
    if row[name] is None:
        return ""
    value, lower, upper = (format(row[name + end], style) for end in ("", "_lower", "_upper"))
    return f"{value} ({label}{lower} to {upper})"


def _verdict(result: CaseSources, model: str, against: str) -> Row | None:
    rows = result.source_verdicts.filter(model=model, against=against).rows(named=True)
    return rows[0] if rows and rows[0]["wis_ratio"] is not None else None


def _helps(result: CaseSources, model: str, against: str) -> bool:
    return (_verdict(result, model, against) or {}).get("verdict") == HELPS


def _doubt(model: str, against: str) -> str:
    return f"This is in doubt, as {model} did not clearly beat {_CALLED[against]}."


def _on_couplings(result: CaseSources) -> list[str]:
    pairs = [(BY_FLOWS, BY_DISTANCE), (BY_DISTANCE, NONE)]
    rows = [row for pair in pairs if (row := _verdict(result, *pair))]
    if not rows:
        return [Headline("The couplings were not tested on enough unseen periods for a verdict.")]
    findings: list[str] = []
    for row in rows:
        model, helps = row["model"], row["verdict"] == HELPS
        subject = "Flows predict" if model == BY_FLOWS else "Distance predicts"
        text = (
            f"{subject} {_HOW_WELL[row['verdict']]} than {_CALLED[row['against']]}: "
            f"{row['reason']}. The ratio of their errors (WIS) is "
            f"{_bounded(row, 'wis_ratio', '.3f', formatting.NINETY)}."
        )
        if helps and not _helps(result, model, BY_POPULATION):
            text += f" But {model} did not clearly beat {_CALLED[BY_POPULATION]}."
        findings.append(Headline(text))
    return findings


def _on_imports(result: CaseSources, shown: Row) -> list[str]:
    models, model = result.source_models, shown["model"]
    every = models.filter(pl.col("model") != NONE)["elsewhere_share"].sort()

    def share(name: str, label: str = "") -> str:
        value, lower, upper = (
            _share(shown[f"{name}_{end}"]) for end in ("share", "lower", "upper")
        )
        return f"{value} ({label}{lower} to {upper})"

    text = (
        f"By {model}, the share of cases that come from other zones is "
        f"{share('elsewhere', formatting.NINETY)}; over the couplings, {_share(every[0])} to "
        f"{_share(every[-1])}."
    )
    findings: list[str] = [
        Headline(text) if _helps(result, model, NONE) else f"{text} {_doubt(model, NONE)}"
    ]
    senders = result.sources.filter(pl.col("exported_cases") >= 1)
    senders = senders.sort("exported_cases", descending=True, maintain_order=True)
    if named := [
        f"{quoted(name)} ({cases:,.0f})"
        for name, cases in senders.head(_MAX_NAMED)["name", "exported_cases"].rows()
    ]:
        doubt = "" if _helps(result, model, BY_POPULATION) else f" {_doubt(model, BY_POPULATION)}"
        findings.append(
            f"Of all cases, {share('imported')} are put down to particular zones, most of all to "
            f"{formatting.joined(named)}.{doubt}"
        )
    return findings


def _quiet(result: CaseSources) -> str:
    weeks = result._outlook.quiet_weeks
    return f"without a case in the last {counted(weeks, 'week')}" if weeks else "without cases"


def _on_risk(result: CaseSources, shown: Row) -> list[str]:
    risk, record = result.zone_risk, _past_rankings(result).filter(model=shown["model"])
    if risk.is_empty():
        return [f"No zone is {_quiet(result)}, so none is ranked; see --quiet-weeks."]
    date = formatting.day(date_of(int(result._inputs.epidemic.ends[-1])))
    rows = risk.head(_MAX_NAMED)["name", "chance"].rows()
    text = (
        f"Of {counted(risk.height, 'zone')} {_quiet(result)}, the likeliest to report one within "
        f"{counted(result._outlook.weeks, 'week')} of {date}: "
        f"{formatting.joined([f'{quoted(name)} ({_chance(chance)})' for name, chance in rows])}."
    )
    if record.is_empty():
        return [f"{text} No earlier ranking could be checked."]
    past = record.row(0, named=True)
    check = (
        f"In {counted(past['rankings'], 'earlier ranking')}, {past['of_top']:.0%} of the top ten "
        f"were reached, against {past['of_all']:.0%} of all; the chances foretold "
        f"{past['expected']:.0%}."
    )
    return [Headline(text) if (past["auc"] or 0) > 0.6 else text, check]


def _past_rankings(result: CaseSources) -> pl.DataFrame:
    return result.zone_risk_checks.group_by("model", maintain_order=True).agg(
        rankings=pl.len(),
        of_top=pl.sum("reached_in_top") / pl.sum("top"),
        of_all=pl.sum("reached") / pl.sum("zones"),
        expected=(pl.sum("expected") / pl.sum("zones")).round(6),
        auc=pl.mean("auc").round(6),
    )


def _comparison(result: CaseSources) -> Section:
    def shown(value: float | None, style: str) -> str:
        return "" if value is None else format(value, style)

    models = [
        {
            "Coupling": row["model"],
            "Log-likelihood": f"{row['log_likelihood']:,.1f}",
            "WIS": shown(row["wis"], ",.4g"),
            "Log score": shown(row["log_score"], ".3f"),
            "95% held": shown(row["held_95"], ".0%"),
            "Own": _share(row["own_share"]),
            "Imported": _share(row["imported_share"]),
            "By population": _share(row["population_share"]),
            "Background": _share(row["background_share"]),
        }
        for row in result.source_models.rows(named=True)
    ]
    verdicts = [
        {
            "Coupling": row["model"],
            "Against": row["against"],
            "Verdict": "worse" if row["worse"] else row["verdict"],
            "Ratio of WIS": _bounded(row, "wis_ratio", ".3f"),
            "Gain in log score": _bounded(row, "log_gain", "+.3f"),
        }
        for row in result.source_verdicts.drop_nulls("wis_ratio").rows(named=True)
    ]
    unit = result._inputs.epidemic.unit
    lead = (
        f"Each coupling predicted the next {unit} from what was known before it. The weighted "
        "interval score (WIS) follows the largest zones, and the log score weighs all alike. Lower "
        "is better in both."
    )
    on_verdicts = "A ratio under 1, or a gain over 0, favours the first. With 90% intervals."
    on_models = (
        "The last four columns share out all cases. What goes by population reaches every zone "
        "alike, and need not be travel. From source_models.csv."
    )
    blocks = [
        Listing("Verdicts", on_verdicts, pl.DataFrame(verdicts)) if verdicts else None,
        Listing("The couplings", on_models, pl.DataFrame(models)),
    ]
    return Section("Does coupling the zones help?", lead, blocks)


def _origins(result: CaseSources, model: str, zone_map: ZoneMap) -> Section:
    epidemic = result._inputs.epidemic
    recent = counted(recent_periods(epidemic), epidemic.unit)
    firm = result.sources.filter(pl.col("cases") >= _FEWEST_CASES)
    shares = firm.select("zone", value=100 * pl.col("elsewhere_share"))
    pairs = result.source_links.select(origin="source", destination="zone", value="cases")
    grey = f"Grey zones have under {_FEWEST_CASES} cases. From sources.csv."
    largest = result.sources.filter(pl.col("cases") > 0)
    largest = largest.sort("cases", descending=True, maintain_order=True).head(_MAX_ROWS)
    whiskers = largest.head(12).select(
        label="name", value="elsewhere_share", lower="elsewhere_lower", upper="elsewhere_upper"
    )
    on_table = (
        f"Recent R is of the last {recent}. Brackets hold 90% intervals, and the range is over the "
        "couplings. All zones are in sources.csv, and their main sources in source_links.csv."
    )
    blocks = [
        Chart("Cases from other zones", grey, zone_map.shaded(shares, "% of cases", "few cases")),
        Chart(
            "Main routes",
            "The cases that are put down to each zone's main sources. From source_links.csv.",
            zone_map.flows(pairs, "cases"),
        )
        if pairs.height
        else None,
        Chart(
            "Local R",
            f"Over all the fitted {epidemic.unit}s. {grey}",
            zone_map.ratios(firm.select("zone", value="local_r"), "R", "few cases"),
        ),
        Chart(
            "Cases from other zones, where there are most",
            "With 90% intervals. From sources.csv.",
            charts.ranges(whiskers, "share of cases"),
        ),
        Listing("The zones with the most cases", on_table, _zone_rows(result, largest)),
    ]
    lead = (
        f"As the coupling by {model} has it. Local R counts only the cases that a zone's own cases "
        f"caused there. Generation time: {result._inputs.generation}."
    )
    return Section("Where cases come from", lead, blocks)


def _zone_rows(result: CaseSources, zones: pl.DataFrame) -> pl.DataFrame:
    def sources_of(zone: str) -> str:
        links = result.source_links.filter(pl.col("share") >= 0.001, zone=zone).head(2)
        return ", ".join(f"{n} {_share(s)}" for n, s in links["source_name", "share"].rows())

    table = pl.DataFrame(
        {
            "Zone": row["name"],
            "Cases": round(row["cases"]),
            "Local R": _bounded(row, "local_r", ".2f"),
            "Recent R": _bounded(row, "recent_r", ".2f"),
            "Elsewhere": _bounded(row | {"elsewhere": row["elsewhere_share"]}, "elsewhere", ".0%"),
            "Range": f"{row['elsewhere_least']:.0%} to {row['elsewhere_most']:.0%}",
            "Main sources": sources_of(row["zone"]),
        }
        for row in zones.rows(named=True)
    )
    figures = pl.col("Local R", "Recent R", "Elsewhere", "Range")
    return table.with_columns(figures.str.replace_all(" ", "\N{NO-BREAK SPACE}"))


def _next_zones(result: CaseSources, model: str, zone_map: ZoneMap) -> Section:
    risk, past = result.zone_risk, _past_rankings(result)
    if risk.is_empty() and past.is_empty():
        return NO_SECTION
    within = counted(result._outlook.weeks, "week")
    blocks: list[Chart | Listing | None] = []
    if risk.height:
        values = risk.select("zone", value=100 * pl.col("chance"))
        spec = zone_map.risks(values, "chance, %", "not ranked")
        ranked = pl.DataFrame(
            {
                "Rank": row["rank"],
                "Zone": row["name"],
                "Chance": _chance(row["chance"]),
                "Range": f"{_chance(row['least'])} to {_chance(row['most'])}",
                "Next week": _chance(row["chance_next_week"]),
            }
            for row in risk.head(_MAX_ROWS).rows(named=True)
        )
        blocks += [
            Chart(f"Chance of a case within {within}", "Grey zones have cases.", spec, wide=True),
            Listing(
                "Ranking", "The range is over the couplings. All are in zone_risk.csv.", ranked
            ),
        ]
    if past.height:
        record = pl.DataFrame(
            {
                "Coupling": row["model"],
                "Top ten reached": f"{row['of_top']:.0%}",
                "All reached": f"{row['of_all']:.0%}",
                "Foretold": f"{row['expected']:.0%}",
                "AUC": "" if row["auc"] is None else f"{row['auc']:.2f}",
            }
            for row in past.rows(named=True)
        )
        caption = (
            "AUC is the chance that a zone that was reached stood above one that was not; 0.5 is a "
            'coin toss. "none" ranks by population. From zone_risk_checks.csv.'
        )
        blocks.append(Listing("How earlier rankings did", caption, record))
    lead = f"Zones {_quiet(result)}, by the chance that they report one, with coupling by {model}."
    return Section("Where it goes next", lead, blocks)
