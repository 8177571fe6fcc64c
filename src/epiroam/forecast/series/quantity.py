"""What the values of a series are."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Quantity:
    """Counts add up over days and regions, and small ones vary as counts do. The others do not."""

    kind: Literal["count", "rate", "share"]
    upper: float | None = None
    """The most that a share can be: 1 or 100."""

    @property
    def is_count(self) -> bool:
        return self.kind == "count"


COUNT = Quantity("count")
RATE = Quantity("rate")
PROPORTION = Quantity("share", 1.0)
PERCENT = Quantity("share", 100.0)
