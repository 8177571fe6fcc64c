"""Whom the indicators cover: the rules and why they were chosen, homes, and the active."""

from typing import Any

import numpy as np
import polars as pl

from epiroam.core.errors import counted
from epiroam.core.results import Messages
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.plan import ActivityFilter, TallyPlan
from epiroam.records.indicators.rules import TOLERATED_LOSS, is_sparse
from epiroam.records.indicators.tally import Tally
from epiroam.records.privacy.suppression import Gate

_MANY_WITHOUT_HOME = 0.1  # assumed
_HOMES = {"nights": "stays at night", "last_location": "each day's last record"}
_PRESENCE = {"stays": "stays", "records": "any record"}


def describe_coverage(
    tally: Tally, plan: TallyPlan, gate: Gate, messages: Messages
) -> dict[str, Any]:
    """For `quality.json`. What is said of it rests on the same gated figures."""
    periods = plan.home_periods
    without, housed = tally.as_grid(kinds.SEEN, (len(periods), 2, 2)).sum(axis=2).T
    lacking, found = gate.pair(without, housed)
    homes = pl.DataFrame(
        {"period": periods.labels.cast(pl.String), "with_home": found, "without_home": lacking}
    ).with_columns(seen=gate.rounded_count(without + housed))
    _tell_of_rules(is_sparse(tally), plan, messages)
    busiest = int(np.argmax(homes["seen"].fill_null(0).to_numpy()))
    most_have = bool(housed[busiest] >= without[busiest])
    _tell_of_homes(homes.row(busiest, named=True), most_have, plan, gate, messages)
    facts = {
        "sparse": is_sparse(tally),
        "home_rule": plan.rules.home_rule,
        "presence_from": plan.rules.presence_from,
        "homes": homes.to_dicts(),
    }
    return facts | (_activity(tally, plan.activity, gate, messages) if plan.activity else {})


def _tell_of_rules(sparse: bool, plan: TallyPlan, messages: Messages) -> None:
    rules, settings = plan.rules, plan.settings
    density = (
        f"sparse, with under {kinds.DENSE_FROM} on most of the subscribers' days"
        if sparse
        else f"dense, with {kinds.DENSE_FROM} or more on at least half of the subscribers' days"
    )
    lost = {
        "homes": not settings.home_rule and rules.home_rule != "nights",
        "days present": not settings.presence_from and rules.presence_from != "stays",
    }
    why = ""
    if losses := [name for name, is_lost in lost.items() if is_lost]:
        why = f", as stays would lose over {TOLERATED_LOSS:.0%} of the {' and '.join(losses)}"
    elif sparse and not (settings.home_rule or settings.presence_from):
        why = ", which lose few here"
    messages.understood(
        "Density",
        "",
        f"{density}. Homes come from {_HOMES[rules.home_rule]} (--home-rule) and presence from "
        f"{_PRESENCE[rules.presence_from]} (--presence-from){why}",
    )


def _tell_of_homes(
    row: dict[str, Any], most_have: bool, plan: TallyPlan, gate: Gate, messages: Messages
) -> None:
    seen, lacking = row["seen"], row["without_home"]
    if not seen or (lacking is None and seen < 3 * gate.min_people):  # both groups may be small
        return
    about = "about " if gate.min_people > 1 else ""
    if lacking is None:
        # One of the two groups is small. The homes show which.
        how_many = f"fewer than {gate.min_people}" if most_have else "nearly all"
        many = not most_have
    else:
        seen = lacking + row["with_home"]
        how_many, many = f"{about}{lacking:,}", lacking > _MANY_WITHOUT_HOME * seen
    text = (
        f"Of {about}{counted(seen, 'subscriber')} seen in the {plan.settings.home_period} of "
        f"{row['period']}, {how_many} had no home in the zones."
    )
    if not many:
        messages.note(text)
        return
    advice = ""
    if plan.rules.home_rule == "nights":
        advice = " If they live here but leave few records at night, set --home-rule=last_location."
    messages.warn(f"{text} They are in no figure by home.{advice}")


def _activity(tally: Tally, rule: ActivityFilter, gate: Gate, messages: Messages) -> dict[str, Any]:
    inactive, active = (each[0] for each in gate.pair(*tally.as_grid(kinds.FILTERED, (1, 2, 1))[0]))
    about = "about " if gate.min_people > 1 else ""
    left_out = "" if active is None else f": {about}{active:,} of {active + inactive:,}"
    messages.understood(
        "Active subscribers",
        "",
        f"only those seen on {counted(rule.days, 'day')} of each of {counted(rule.weeks, 'week')} "
        f"count{left_out}",
    )
    return {"active": active, "inactive": inactive}
