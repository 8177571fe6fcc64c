"""Settles which members a forecast has, from the options and the inputs."""

from collections.abc import Mapping, Sequence

from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.forecast.data import Inputs
from epiroam.forecast.ensemble.roster import BUILT_IN, WAVE_MEMBERS, Trained
from epiroam.forecast.history import Member
from epiroam.forecast.members.coupled import COUPLED
from epiroam.forecast.members.waves.boosted import why_unavailable
from epiroam.forecast.settings import SharedSettings
from epiroam.forecast.track_record import WITHOUT_COVARIATES


def chosen_members(
    inputs: Inputs, extra: Mapping[str, Member], settings: SharedSettings, messages: Messages
) -> dict[str, Member | Trained]:
    has_leading = inputs.archive.leading is not None
    offered = BUILT_IN | ({COUPLED: inputs.coupled} if inputs.coupled else {})
    names: Sequence[str] | None = settings.members
    if names is None:
        names = [name for name in offered if has_leading or name != "leading"]
    if "boosted" in names and (reason := why_unavailable()):
        if settings.members:
            raise InputError('The member "boosted" cannot run here.', reason)
        messages.warn(f'The member "boosted" is left out, which makes forecasts worse. {reason}')
        names = [name for name in names if name != "boosted"]
    if "leading" in names and not has_leading:
        raise InputError('The member "leading" needs a leading series.', "Give --leading.")
    if COUPLED in names and not inputs.coupled:
        raise InputError('The member "coupled" needs the regions\' zones.', "Give --zones.")
    if inputs.archive.older and not set(names) & set(WAVE_MEMBERS):
        messages.warn('--history has no effect without the member "neural" or "boosted".')
    _check_names(list(offered), names, extra, settings.model_id)
    return {name: member for name, member in offered.items() if name in names} | dict(extra)


def _check_names(
    offered: Sequence[str], names: Sequence[str], extra: Mapping[str, Member], model_id: str
) -> None:
    own_name = model_id.removeprefix("epiroam-")
    taken = {*offered, own_name, WITHOUT_COVARIATES.removeprefix("epiroam-")}
    if wrong := [name for name, member in extra.items() if name in taken or not callable(member)]:
        raise InputError(
            f"The extra member {quoted(wrong[0])} has a name that is taken, or is no function.",
            "Give {name: function(history, weeks)}.",
        )
    if own_name in offered or not (names or extra):
        raise InputError(
            "There is no member, or --model-id is the name of one.",
            "Change --members or --model-id.",
        )
