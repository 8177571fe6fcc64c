"""Closes the account of rows once the second pass is done."""

from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Messages
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.records.ingest.files import RecordFiles
from epiroam.records.ingest.row_counts import RowCounts
from epiroam.records.settings import RecordSettings


def finish_row_counts(
    row_counts: RowCounts,
    changes: dict[str, int],
    files: RecordFiles,
    settings: RecordSettings,
    messages: Messages,
    *,
    uses_days: bool,
) -> None:
    """Enter what the second pass changed, and say what deserves saying."""
    row_counts.drop("duplicate", changes["duplicate"])
    row_counts.drop("impossible_speed", changes["impossible_speed"])
    row_counts.altered["folded_ping_pong"] += changes["folded_ping_pong"]
    column = files.layouts[0].user_called or files.layouts[0].user or ""
    guessed = settings.user is None and normalise_name(column) in ("id", "identifier")
    if guessed and changes["subscribers"] > max(0.9 * row_counts.kept, 5):
        raise InputError(
            f"Column {quoted(column)} differs on nearly every row, so it seems not to name "
            "subscribers.",
            f"Name the subscriber column with --user, or confirm with --user={quoted(column)}.",
            files.tables[0].name,
        )
    row_counts.warn_of_faults(files.towers, messages)
    if changes["shared_ids"]:
        messages.warn(
            "One of the busiest ids leaps between far places faster than anyone travels, as a "
            "placeholder that many phones share would. It counts as one subscriber. Leave it out "
            'with --where="COLUMN!=ID", or drop the leaps with --max-speed-kmh.'
        )
    if (
        settings.timezone is None
        and uses_days
        and (row_counts.zoned_times or settings.source_timezone)
    ):
        messages.warn("Days and nights follow UTC. Set --timezone to the zone where people live.")
    elif settings.timezone is None and not row_counts.zoned_times and not settings.source_timezone:
        messages.warn(
            "The times carry no zone, so they were taken as written and called UTC. Set "
            "--timezone, and --source-timezone if the file does not use local time."
        )
    if (
        settings.source_timezone
        and row_counts.zoned_times >= row_counts.read - row_counts.dropped["malformed_row"]
    ):
        messages.warn("--source-timezone has no effect, as every time carries its own zone.")
