"""What the values of a series are."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epiroam.core.arrays import Floats


@dataclass(frozen=True)
class Quantity:
    """Counts add up over days and regions, and small ones vary as counts do. The others do not."""

    kind: Literal["count", "rate", "share"]
    upper: float | None = None
    """The most that a share can be: 1 or 100."""

    @property
    def is_count(self) -> bool:
        return self.kind == "count"

    def bounded(self, values: Floats) -> Floats:
        """Cutting a distribution at a bound moves only the quantiles that lay beyond it."""
        return values.clip(0, self.upper)

    def rounded(self, values: Floats) -> Floats:
        """For the tables. A share of 0.0012 needs more decimals than a count."""
        return np.abs(self.bounded(values).round(4 if self.is_count else 8))


COUNT = Quantity("count")
RATE = Quantity("rate")
PROPORTION = Quantity("share", 1.0)
PERCENT = Quantity("share", 100.0)
QUANTITIES = {"counts": COUNT, "rates": RATE, "proportions": PROPORTION, "percentages": PERCENT}
"""By what --values-are calls them."""
