"""Which zones can be observed: nobody is ever seen where there is no tower."""

import numpy as np

from epiroam.core.arrays import BoolArray
from epiroam.core.errors import counted, listed
from epiroam.core.results import Messages
from epiroam.inputs.geo.towers import Towers
from epiroam.inputs.geo.zones import Zones
from epiroam.records.local_days import FIRST_DAY_SINCE_1970, Calendar
from epiroam.records.tracks.locate import Locator


def observed_zones(
    zones: Zones, towers: Towers | None, locate: Locator, calendar: Calendar, messages: Messages
) -> BoolArray:
    """`[day, zone]`: whether a tower was in service. This rests on no record."""
    if towers is None:
        return np.ones((calendar.days, len(zones.ids)), bool)
    spells, origin = towers.spells, calendar.first + FIRST_DAY_SINCE_1970
    zone = locate(spells["lat"].to_numpy(), spells["lon"].to_numpy())
    changes = np.zeros((calendar.days + 1, len(zones.ids) + 1), np.int32)
    for day, step in [(spells["first_day"], 1), (spells["last_day"] + 1, -1)]:
        np.add.at(changes, ((day - origin).clip(0, calendar.days).to_numpy(), zone), step)
    observed: BoolArray = changes.cumsum(axis=0)[:-1, :-1] > 0
    never, always = ~observed.any(axis=0), observed.all(axis=0)
    for lacking, when in [(never, ""), (~never & ~always, " on some days")]:
        if names := [zones.ids[k] for k in np.flatnonzero(lacking)]:
            messages.warn(
                f"{len(names):,} of {counted(len(zones.ids), 'zone')} had no tower{when}: "
                f"{listed(names, 5)}. Such a zone is unobserved, not empty: its people count for "
                "the zones whose towers serve them."
            )
    return observed
