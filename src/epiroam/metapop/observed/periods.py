"""The latent and infectious periods: as given, of a disease's preset, or the defaults."""

from typing import TypeVar

from epiroam.core.results import Messages
from epiroam.inputs.delays.reading import disease_named
from epiroam.metapop.settings import EngineSettings

Chosen = TypeVar("Chosen", bound=EngineSettings)
_KEYS = "latent_days", "infectious_days"


def with_periods(settings: Chosen, messages: Messages) -> tuple[Chosen, str]:
    """The settings with the periods that hold, and a sentence that names them."""
    disease = disease_named(settings.disease, "--latent-days and --infectious-days")
    unset = [key for key in _KEYS if key not in settings.model_fields_set]
    origin = "the default for COVID-19"
    if disease and unset:
        preset = dict(zip(_KEYS, disease.seir_periods, strict=True))
        settings = settings.model_copy(update={key: preset[key] for key in unset})
        origin = f"from the generation time of {settings.disease}"
        messages.note(f"The generation time is {disease.mean:g} days ({disease.source}).")
        if disease.unverified.startswith("The generation time"):
            messages.warn(
                f"The generation time of {settings.disease} is unverified. If you have estimates, "
                "give --latent-days and --infectious-days."
            )
    elif disease:
        messages.warn("--disease has no effect, as both periods are given.")
    latent, infectious = (f"{getattr(settings, key):g} days" for key in _KEYS)
    if len(unset) == 1:
        which = "first" if unset[0] == _KEYS[0] else "second"
        remark = f"; the {which} is {origin}"
    else:
        remark = f", {origin}"
    return settings, (
        f"This assumes a latent period of {latent} and an infectious period of {infectious}"
        f"{remark if unset else ''}."
    )
