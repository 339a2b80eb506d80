"""Running the settings over a folder, with the command's own code."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from napari_scs.batch.files import Batch
from napari_scs.batch.folders import Outcome, Report, restore_folder, summary
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.words import counted


class FolderRun:
    def __init__(self) -> None:
        self.overwrite = Observable(False)
        # Of the latest run. Its thread adds to them as each file is done.
        self.reports: list[Report] = []

    def work(self, batch: Batch, folder: Path, output: Path) -> Callable[[Progress], str]:
        """Return the call that restores every file, and sums up how it went."""
        if not folder.is_dir():
            raise ValueError(f"There is no folder {folder}.")
        if output.resolve() == folder.resolve():
            raise ValueError(
                "Choose another folder for the results, or they would replace the images."
            )
        batch = replace(batch, overwrite=self.overwrite.value)
        self.reports = reports = []

        def run(progress: Progress) -> str:
            for report in restore_folder(folder, output, batch, progress=progress):
                reports.append(report)
            return summary(reports, output)

        return run

    def kept(self) -> str:
        written = sum(report.outcome is Outcome.WRITTEN for report in self.reports)
        return f"Kept the {counted(written, 'file')} already written." if written else ""
