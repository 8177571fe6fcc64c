"""Published generation times and incubation periods, in days.

Serial intervals stand in for generation times. The figures are those of abstracts, of EpiEstim's
manual and of the epiparameter database.
"""

import math
from dataclasses import dataclass

_ASSUMED_ERROR = 0.15
"""Of a mean, as a share of it, where the source gives no interval."""


@dataclass(frozen=True)
class Disease:
    """A gamma generation time and a log-normal incubation period."""

    mean: float
    sd: float
    source: str
    incubation_median: float
    incubation_log_sd: float
    incubation_source: str
    mean_interval: tuple[float, float] | None = None
    """The source's 95% interval."""
    unverified: str = ""
    """What of this was not found in a source, as the subject of a sentence."""

    @property
    def seir_periods(self) -> tuple[float, float]:
        """Latent and infectious days that add up to the generation time, as they must in SEIR.

        Halves give the least scatter, and so come nearest to the real one. The latent period is
        never longer than the incubation period.
        """
        incubation = self.incubation_median * math.exp(self.incubation_log_sd**2 / 2)
        latent = round(min(self.mean / 2, incubation), 2)
        return latent, round(self.mean - latent, 2)

    @property
    def mean_error(self) -> float:
        if self.mean_interval is None:
            return _ASSUMED_ERROR * self.mean
        return (self.mean_interval[1] - self.mean_interval[0]) / (2 * 1.96)


def _log_normal(mean: float, sd: float) -> tuple[float, float]:
    """The median and the sd of the log."""
    spread = 1 + (sd / mean) ** 2
    return mean / math.sqrt(spread), math.sqrt(math.log(spread))


_LESSLER = "Lessler et al. 2009"
_EBOLA = "WHO Ebola Response Team 2014"
_MADEWELL = "Madewell et al. 2023"
DISEASES = {
    "cholera": Disease(
        5, 8, "assumed", 1.4, 0.70, "Azman et al. 2013", unverified="The generation time"
    ),
    "covid-19": Disease(
        4.7, 2.9, "Nishiura et al. 2020, for the strains of 2020", 5.1, 0.418, "Lauer et al. 2020",
        mean_interval=(3.7, 6.0),
    ),
    "dengue": Disease(
        16, 5, "Aldstadt et al. 2012; it shortens with heat", 5.75, 0.27, "Chan and Johansson 2012",
        unverified="The sd of the generation time",
    ),
    "ebola": Disease(15.3, 9.3, _EBOLA, *_log_normal(10.3, 8.2), "WHO Ebola Response Team 2015"),
    "influenza": Disease(2.6, 1.5, "Ferguson et al. 2005, as in EpiEstim", 1.4, 0.45, _LESSLER),
    "measles": Disease(14.9, 3.9, "EpiEstim's, for Hagelloch in 1861", 12.5, 0.21, _LESSLER),
    "mpox": Disease(
        8.5, 5.0, f"{_MADEWELL}, for the outbreak of 2022", *_log_normal(5.6, 4.4), _MADEWELL,
        mean_interval=(7.3, 9.9),
    ),
    "sars": Disease(8.4, 3.8, "EpiEstim's, for 2003", 4.0, 0.58, _LESSLER),
}  # fmt: skip
OTHER_NAMES = {"covid": "covid-19", "sarscov2": "covid-19", "flu": "influenza", "monkeypox": "mpox"}
