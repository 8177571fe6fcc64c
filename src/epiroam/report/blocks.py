"""What a stage hands to the output folder: its tables, and its part of the page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from epiroam.core.results import Provenance, Result, provenance_of

Spec = dict[str, Any]
"""A Vega-Lite chart."""
QUALITY = "Data quality"
"""The title of the sections that come before those of any stage."""


class Headline(str):
    """A finding that also opens a report of several stages."""


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    spec: Spec
    wide: bool = False


@dataclass(frozen=True)
class Listing:
    """A small table. Text is shown as it is, and numbers are rounded."""

    title: str
    caption: str
    table: pl.DataFrame


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    blocks: Sequence[Chart | Listing | None]
    """Those that are None are left out, and so is a section without any."""


NO_SECTION = Section("", "", ())


@dataclass(frozen=True)
class Folder:
    """A document of several files, which takes something over from the folder that it replaces."""

    write: Callable[[Path], None]
    keep_from: Callable[[Path, Path], None]
    """From the earlier folder into the new one."""

    def __call__(self, path: Path) -> None:
        self.write(path)


@dataclass(frozen=True)
class Output:
    title: str
    findings: Sequence[str]
    sections: Sequence[Section]
    tables: dict[str, pl.DataFrame]
    provenance: Provenance
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    documents: dict[str, Any] = field(default_factory=dict)
    """Other files by name: the content of a JSON file, or a function that writes to a path."""
    unsaved: Sequence[str] = ()
    """Warnings that are shown, but must not be written down."""
    method: str = ""
    understood: Sequence[str] = ()
    """How each input was read, for the terminal. The page has these among the notes."""

    @property
    def headlines(self) -> Sequence[str]:
        return [text for text in self.findings if isinstance(text, Headline)] or self.findings[:1]

    @property
    def file_names(self) -> list[str]:
        return [*(f"{name}.csv" for name in self.tables), *self.documents]

    @property
    def charts(self) -> list[Chart]:
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, Chart)]

    @classmethod
    def of(
        cls,
        result: Result,
        title: str,
        findings: Sequence[str],
        sections: Sequence[Section],
        documents: dict[str, Any] | None = None,
    ) -> "Output":
        return cls(
            title,
            findings,
            sections,
            result.tables(),
            provenance_of(result),
            notes=result.notes,
            understood=result.understood,
            warnings=result.warnings,
            documents=documents or {},
        )


def warnings_of(outputs: Sequence[Output]) -> list[str]:
    """Each once; and if there are several stages, after the name of the first that gave it."""
    found: dict[str, str] = {}
    for output in outputs:
        for text in output.warnings:
            found.setdefault(text, f"{output.title}: {text}" if len(outputs) > 1 else text)
    return list(found.values())
