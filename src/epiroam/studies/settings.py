"""Options of `study`."""

from epiroam.core.settings import RandomSettings, WorkSettings, option

STUDIES = ("andorra",)


class StudySettings(RandomSettings, WorkSettings):
    """Public files."""

    mirror: str | None = option(
        None,
        "A web address to download from in place of the publishers', with files laid out as "
        "under --data. Their hashes are checked all the same.",
        pattern=r"^https?://",
    )
