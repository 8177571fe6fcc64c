"""Takes each origin's ensemble forecast to what is published."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from epiroam.core.arrays import Floats
from epiroam.core.errors import listed, quoted
from epiroam.core.results import Messages
from epiroam.forecast.ensemble.combining import EnsembleForecast
from epiroam.forecast.history import Archive
from epiroam.forecast.outlook import chances, seasons, totals
from epiroam.forecast.series.reporting import is_reporting


@dataclass(frozen=True)
class Outlook:
    """Gathers the totals and the chances of the origins, as their forecasts come."""

    archive: Archive
    events: chances.Events
    added_total: str | None
    """The last region, if we made it."""
    totals: set[str] = field(default_factory=set)
    _chances: list[pl.DataFrame] = field(default_factory=list)

    def finished(self, made: EnsembleForecast) -> EnsembleForecast:
        """Within its bounds, and coherent. A total is recognised by what was known at the time."""
        archive = self.archive
        quantiles = made.quantiles
        if archive.quantity.is_count:
            counts = archive.reported(made.week)
            total = -1 if self.added_total else totals.find_total(archive.regions, counts)
            if self.added_total:  # its past holds regions that have since paused
                counts[-1] = totals.sum_of_regions(counts[:-1][is_reporting(counts[:-1])])
            if total is not None:
                quantiles = totals.reconciled(quantiles, made.regions, counts, total)
                self.totals.add(archive.regions[total])
        bounded = archive.quantity.bounded
        members = {name: bounded(each) for name, each in made.members.items()}
        return replace(made, quantiles=bounded(quantiles), members=members)

    def add_chances(self, made: EnsembleForecast, observed: Floats) -> None:
        ours = np.where(made.regions[:, None, None], made.quantiles, np.nan)
        baseline = made.members["baseline"]
        rows = chances.chances_at(self.archive, made.week, self.events, ours, baseline, observed)
        self._chances.append(rows)

    def tables(
        self, published: Sequence[int], messages: Messages
    ) -> dict[str, pl.DataFrame | None]:
        """By their names in `Forecasts`."""
        rows = pl.concat(self._chances)
        dates = [self.archive.date(week) for week in published]
        shown = rows.filter(pl.col("reference_date").is_in(dates)).select(chances.COLUMNS)
        self._warn_of_paused_parts(published[-1], shown.filter(reference_date=dates[-1]), messages)
        self._remark(shown.filter(reference_date=dates[-1]), messages)
        return {"chances": shown} | chances.chance_tables(rows)

    def _warn_of_paused_parts(self, week: int, last: pl.DataFrame, messages: Messages) -> None:
        is_paused = ~is_reporting(self.archive.reported(week))
        paused = np.array(self.archive.regions)[is_paused].tolist()
        paused = [label for label in paused if label in last["location"]]
        if self.added_total and paused and self.added_total not in paused:
            messages.warn(
                f"The forecast of {quoted(self.added_total)} does not add those of "
                f"{listed(paused, 8)}, which have paused. It will be too low if they report again."
            )

    def _remark(self, last: pl.DataFrame, messages: Messages) -> None:
        if self.totals:
            messages.note(
                f"{listed(sorted(self.totals))} is the total of the other regions. Its forecasts "
                "were moved so that their medians add up, and it is scored only in its own rows."
            )
        elif self.archive.quantity.is_count and len(self.archive.regions) > 1:
            messages.note('To forecast the sum of the regions too, set --total="All regions".')
        regions = last["location"].unique(maintain_order=True)
        lacking = regions.filter(~regions.is_in(last.filter(event="high")["location"].implode()))
        if len(lacking):
            whose = f" for {listed(lacking, 8)}" if len(lacking) < len(regions) else ""
            messages.note(
                f"Past seasons give no thresholds{whose}, as that takes "
                f"{seasons.FEWEST_SEASONS} whole ones. To give your own, set --threshold."
            )
