"""The report of a run folder."""

from collections.abc import Sequence
from pathlib import Path


def write_report(folder: Path, export: Sequence[str] = ()) -> Path:
    return folder / "report.html"
