"""A basis on show: its atoms, and the codes of one component."""

import numpy as np
from magicgui.widgets import Label, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.plugin.library import mosaic
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.plots import Plot, draw_component

_MOSAIC_SIDE = 260


class BasisView:
    def __init__(self, basis: Observable[Basis | None]) -> None:
        self.atoms = Label(
            name="atoms", visible=False, tooltip="The atoms, in reading order from 0"
        )
        self.atoms.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.component = SpinBox(
            name="component", label="Component", min=0, tooltip="The atom whose codes are plotted"
        )
        self.density = controls.density_combo()
        self.plot = Plot("plot")
        choice = controls.group("choice", [self.component, self.density])
        self._inspector = controls.group("inspector", [choice, self.plot], labels=False)
        self._inspector.visible = False
        self.widgets = [self.atoms, self._inspector]
        self._basis = basis
        basis.changed.connect(self._show)
        self.component.changed.connect(self._plot, max_args=0)
        self.density.changed.connect(self._plot, max_args=0)

    def show_atoms(self, atoms: Array) -> None:
        """Show atoms alone, as they are while they are being learned."""
        grey = np.ascontiguousarray(127.5 * (mosaic(atoms) + 1), np.uint8)
        (height, width), content = grey.shape, grey.tobytes()
        # The image does not copy its bytes, so they must outlive it.
        picture = QImage(content, width, height, width, QImage.Format.Format_Grayscale8)
        side = _MOSAIC_SIDE // width * width or _MOSAIC_SIDE
        self.atoms.native.setPixmap(QPixmap.fromImage(picture).scaledToWidth(side))
        self.atoms.visible, self._inspector.visible = True, False

    def _show(self) -> None:
        if (basis := self._basis.value) is not None:
            self.show_atoms(basis.atoms)
            about = f"{basis.description}. The atoms are in reading order from 0."
            self.atoms.tooltip = controls.as_tooltip(about)
            self.component.max = basis.n_atoms - 1
            self._plot()

    def _plot(self) -> None:
        basis, index, density = self._basis.value, self.component.value, self.density.value
        if basis is not None and basis.statistics is not None:
            self._inspector.visible = True
            self.plot.redraw(lambda figure: draw_component(figure, basis, index, density), rows=3)
