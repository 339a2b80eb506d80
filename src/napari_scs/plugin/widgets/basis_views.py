"""A basis on show: its atoms, the codes of one component, and a crop beside the shipped one's."""

import numpy as np
from magicgui.widgets import Label, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.planning.basis_comparison import SIDE, BasisComparison
from napari_scs.plugin.library import mosaic
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.plots import Plot, draw_component

_MOSAIC_SIDE = 260
_ZOOM = 2
# The bases differ by far less than the image's range.
_DIFFERENCE_GAIN = 5
_TOOLTIPS = {
    "shipped": "The most detailed crop of a sample, with the basis that learning started from",
    "learned": "The same crop with the learned basis",
    "given": "The crop that both were given",
    "difference": "Learned minus shipped. Grey is no change.",
}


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
        self._show()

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


class ComparisonView:
    def __init__(self, comparison: Observable[BasisComparison | None]) -> None:
        self.titles = {name: controls.text_line(f"{name}_title") for name in _TOOLTIPS}
        self.pictures = {name: Label(name=name, tooltip=text) for name, text in _TOOLTIPS.items()}
        for label in (*self.titles.values(), *self.pictures.values()):
            label.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        panes = [
            controls.group(f"{name}_pane", [self.titles[name], self.pictures[name]], labels=False)
            for name in _TOOLTIPS
        ]
        rows = [controls.group(f"row_{at}", panes[at : at + 2], row=True) for at in (0, 2)]
        self.box = controls.group("comparison", rows, labels=False)
        self.box.visible = False
        self._comparison = comparison
        comparison.changed.connect(self._show)

    def _show(self) -> None:
        self.box.visible = (shown := self._comparison.value) is not None
        if shown is None:
            return
        low, high = np.nanquantile(shown.shipped, (0.002, 0.998))
        span = (high - low) or 1.0
        change = shown.learned - shown.shipped
        same = not np.nan_to_num(change).any()
        for name, title, values in (
            ("shipped", "Shipped basis", (shown.shipped - low) / span),
            ("learned", "Learned: the same" if same else "Learned", (shown.learned - low) / span),
            ("given", ", ".join(filter(None, ["Image", shown.damage])), (shown.given - low) / span),
            (
                "difference",
                f"Difference x {_DIFFERENCE_GAIN}",
                0.5 + _DIFFERENCE_GAIN * change / span,
            ),
        ):
            controls.say(self.titles[name], title)
            self.pictures[name].native.setPixmap(_pixmap(values))


def _pixmap(values: Array) -> QPixmap:
    """Draw values from 0 to 1, grey or RGB, with NaN in black."""
    height, width = values.shape[:2]
    colours = np.broadcast_to(np.atleast_3d(np.nan_to_num(values)), (height, width, 3))
    content = np.rint(255 * colours.clip(0, 1)).astype(np.uint8).tobytes()
    # The image does not copy its bytes, so they must outlive it.
    picture = QImage(content, width, height, 3 * width, QImage.Format.Format_RGB888)
    return QPixmap.fromImage(picture).scaledToWidth(width * (_ZOOM * SIDE // max(height, width)))
