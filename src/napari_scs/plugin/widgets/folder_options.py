"""The controls for running the settings over a folder, and its report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, TextEdit

from napari_scs.batch.files import Batch
from napari_scs.plugin.models.folder import FolderRun
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.words import report_in_words

_REPORT_HEIGHT = 140


class FolderOptions:
    def __init__(
        self, panel: Panel[Any], batch: Callable[[], Batch], beside: Callable[[], str | None]
    ) -> None:
        self._panel, self._batch, self._beside, self._run = panel, batch, beside, FolderRun()
        self.start = controls.button(
            "folder",
            "Folder…",
            "Restore every image in a folder with these settings, into another folder",
            panel.attempt(self._ask_and_run),
        )
        self.overwrite = CheckBox(
            name="overwrite",
            text="Folder: replace existing files",
            tooltip="Write over results that are in the output folder already",
        )
        self.report = TextEdit(name="report", visible=False, tooltip="What became of each file")
        self.report.native.setReadOnly(True)
        self.report.native.setFixedHeight(_REPORT_HEIGHT)
        panel.bindings.bind(self.overwrite, self._run.overwrite)

    def run(self, folder: Path, output: Path) -> None:
        self._panel.check_idle()
        work, shown = self._run.work(self._batch(), folder, output), 0

        def show_reports() -> None:
            nonlocal shown
            for report in self._run.reports[shown:]:
                cursor = self.report.native.textCursor()
                cursor.movePosition(cursor.MoveOperation.End)
                cursor.insertText("\n" * bool(shown) + report_in_words(report))
                self.report.native.setTextCursor(cursor)
                self.report.visible, shown = True, shown + 1

        self.report.native.clear()
        self.report.visible = False
        self._panel.run_job(
            f"Restoring {folder.name}…", work, str, (), self._run.kept, show_reports
        )

    def _ask_and_run(self) -> None:
        # What is wrong with the settings is said before any folder is asked for.
        self._batch()
        start = Path(beside).parent if (beside := self._beside()) else None
        folder = controls.ask_for_folder(self._panel, "The folder of images to restore", start)
        title = "A folder for the results"
        if folder and (output := controls.ask_for_folder(self._panel, title, folder.parent)):
            self.run(folder, output)
