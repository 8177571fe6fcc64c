"""Options of `check` and `demo`."""

from epiroam.core.settings import RandomSettings, WorkSettings, option
from epiroam.inputs.settings import CountSettings, CovariateSettings, ZoneSettings
from epiroam.records.settings import RecordSettings


class CheckSettings(CountSettings, CovariateSettings, ZoneSettings, RecordSettings):
    """Everything that `check` takes."""


class DemoSettings(RandomSettings, WorkSettings):
    """The synthetic country."""

    people: int = option(5000, "How many residents have a phone.", ge=100, le=10_000_000)
