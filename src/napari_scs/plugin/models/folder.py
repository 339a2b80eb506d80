"""Running the settings over a folder, with the command's code."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from napari.layers import Layer

from napari_scs.batch.files import Batch
from napari_scs.batch.folders import Outcome, Report, restore_folder, summary
from napari_scs.layers.overwriting import files_behind
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.words import counted, report_in_words

# Of more files than this, those that were written without a note are only counted.
_MOST_LISTED = 30


class FolderRun:
    def __init__(self) -> None:
        self.overwrite, self.subfolders = Observable(False), Observable(False)
        # Of the latest run. Its thread adds to them as each file is done.
        self.reports: list[Report] = []
        self._folder = Path()

    def work(
        self, batch: Batch, folder: Path, output: Path, sources: Sequence[Layer] = ()
    ) -> Callable[[Progress], str]:
        """Return the call that restores every file, and sums up. It spares the sources' files."""
        if not folder.is_dir():
            raise ValueError(f"There is no folder {folder}.")
        if output.resolve() == folder.resolve():
            raise ValueError(
                "Choose another folder for the results, or they would replace the images."
            )
        protected = [file for layer in sources for file in files_behind(layer)]
        batch = replace(batch, overwrite=self.overwrite.value, protected=protected, imagej=True)
        self._folder, subfolders = folder, self.subfolders.value
        self.reports = reports = []

        def run(progress: Progress) -> str:
            made = restore_folder(folder, output, batch, subfolders=subfolders, progress=progress)
            for report in made:
                reports.append(report)
            left_out = not subfolders and any(report.path.is_dir() for report in _skipped(reports))
            return summary(reports, output) + " More options can take subfolders." * left_out

        return run

    def in_words(self) -> str:
        """Return a line for each file so far."""
        reports = listed = self.reports[:]
        if len(reports) > _MOST_LISTED:
            listed = [r for r in reports if r.notes or r.outcome is not Outcome.WRITTEN]
        lines = [report_in_words(report, self._folder) for report in listed]
        if plain := len(reports) - len(listed):
            lines.append(f"{counted(plain, 'file')} written without a note.")
        return "\n".join(lines)

    def kept(self) -> str:
        written = sum(report.outcome is Outcome.WRITTEN for report in self.reports)
        return f"Kept the {counted(written, 'file')} already written." if written else ""


def _skipped(reports: Sequence[Report]) -> list[Report]:
    return [report for report in reports if report.outcome is Outcome.SKIPPED]
