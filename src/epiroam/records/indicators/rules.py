"""Chooses the rules for homes and presence by how dense the records are."""

from dataclasses import dataclass
from typing import Literal

from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.tally import Tally
from epiroam.records.settings import MeasureSettings

TOLERATED_LOSS = 0.05  # assumed


@dataclass(frozen=True)
class Rules:
    home_rule: Literal["nights", "last_location"]
    presence_from: Literal["stays", "records"]


def is_sparse(tally: Tally) -> bool:
    """By the median day of a subscriber, as a few machines would carry a mean."""
    return bool(2 * tally.sums[:, kinds.SPARSE].sum() > tally.sums[:, kinds.LOCATED].sum())


def choose_rules(tally: Tally, settings: MeasureSettings) -> Rules:
    """A rule that needs stays gives way only if the records are sparse and it loses people.

    What this reads of the tally is the same whichever rules it was counted by.
    """
    _, _, by_nights, seen = tally.of_kind(kinds.SEEN)
    days_with_stay = tally.of_kind(kinds.TRIPS)[3].sum()

    def loses(found: int, everybody: int) -> bool:
        return is_sparse(tally) and found < (1 - TOLERATED_LOSS) * everybody

    loses_homes = loses(seen[by_nights > 0].sum(), seen.sum())
    loses_days = loses(days_with_stay, tally.sums[:, kinds.LOCATED].sum())
    return Rules(
        settings.home_rule or ("last_location" if loses_homes else "nights"),
        settings.presence_from or ("records" if loses_days else "stays"),
    )
