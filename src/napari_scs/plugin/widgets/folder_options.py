"""The controls for running the settings over a folder, and its report."""

from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox

from napari_scs.layers.metadata import file_of
from napari_scs.plugin.models.folder import FolderRun
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel


class FolderOptions:
    def __init__(self, panel: Panel[Any]) -> None:
        self._panel, self._model, self._run = panel, panel.model, FolderRun()
        self.start = controls.button(
            "folder",
            "Folder…",
            "Restore every image in a folder with these settings, into another folder",
            panel.attempt(self._ask_and_run),
        )
        self.subfolders = CheckBox(
            name="subfolders",
            text="Folder: take subfolders",
            tooltip="Restore the images in subfolders too, into subfolders of the same names",
        )
        self.overwrite = CheckBox(
            name="overwrite",
            text="Folder: replace existing files",
            tooltip="Write over results that are in the output folder already",
        )
        self.report = controls.text_line("report")
        panel.bindings.bind(self.subfolders, self._run.subfolders)
        panel.bindings.bind(self.overwrite, self._run.overwrite)

    def run(self, folder: Path, output: Path) -> None:
        self._panel.check_idle()
        model, shown = self._model, 0
        work = self._run.work(model.batch(), folder, output, model.channel_layers())

        def show_reports() -> None:
            nonlocal shown
            if shown != (shown := len(self._run.reports)):
                controls.say(self.report, self._run.in_words())

        controls.say(self.report, "")
        self._panel.run_job(
            f"Restoring {folder.name}…",
            work,
            str,
            if_cancelled=self._run.kept,
            meanwhile=show_reports,
            is_worth_finishing=True,
        )

    def _ask_and_run(self) -> None:
        # What is wrong with the settings is said before any folder is asked for.
        self._model.batch()
        start = Path(beside).parent if (beside := file_of(self._model.chosen_source())) else None
        folder = controls.ask_for_folder(self._panel, "The folder of images to restore", start)
        title = "A folder for the results"
        if folder and (output := controls.ask_for_folder(self._panel, title, folder.parent)):
            self.run(folder, output)
