"""The plot of traces, in the viewer's colours, with a line at the current frame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame

from napari_scs.core.blocks import Array
from napari_scs.layers.traces import Ruler, Trace
from napari_scs.plugin.widgets.plots import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These stand out from both dark and light grey.
_COLOURS = ("#2f9be8", "#f07f1a", "#2fb552", "#e8506e", "#a77be8", "#b8a41c", "#1fb8b8", "#e070c8")
_OWN_COLOURS = {"red": "#e8506e", "green": "#2fb552", "blue": "#2f9be8"}
# More names, or longer ones, would leave no room for the plot.
_MOST_NAMES, _LONGEST_NAME = 6, 24
# The band around a trace reaches this many standard errors to each side.
_BAND = 2
# A drag over so few pixels is a click.
_SLIP = 4


class TracePlot(Plot):
    def __init__(self) -> None:
        super().__init__("trace_plot")
        self.tooltip = "Drag across the plot to zoom in, and click it to see all again"
        self._marker: QFrame | None = None
        self._step, self._frame, self._pressed_at = 1.0, 0, 0

    def show_traces(self, traces: Sequence[Trace], ruler: Ruler, theme_name: str) -> None:
        theme = get_theme(theme_name)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        style = {"axes.facecolor": paper, "text.parse_math": False, "font.size": 7.5}
        self._step = ruler.step

        def draw(figure: "Figure") -> None:
            figure.set_facecolor(paper)
            _draw(figure, traces, ruler, ink)

        self.redraw(draw, 1.25, style | dict.fromkeys(inked, ink))
        assert self.figure is not None
        if self._marker is None:
            self._marker = self._add_marker(self.figure.canvas)
        self._marker.setStyleSheet(f"border: none; border-left: 1px dashed {ink}; background: none")
        self.mark(self._frame)

    def mark(self, frame: int) -> None:
        """Move the line, without drawing the plot again: that would slow a film down."""
        self._frame = frame
        if self._marker is None or self.figure is None or not self.figure.axes:
            return
        plot, ratio = self.figure.axes[0], self.figure.canvas.device_pixel_ratio
        x, box = plot.transData.transform((frame * self._step, 0))[0], plot.bbox
        top = self.figure.bbox.height - box.y1
        self._marker.setVisible(bool(box.x0 - 1 <= x <= box.x1 + 1))
        if not self._marker.isHidden():
            self._marker.setGeometry(
                round(x / ratio), round(top / ratio), 1, round(box.height / ratio)
            )

    def _add_marker(self, canvas: Any) -> QFrame:
        canvas.mpl_connect("draw_event", lambda _: self.mark(self._frame))
        canvas.mpl_connect("button_press_event", self._on_press)
        canvas.mpl_connect("button_release_event", self._on_release)
        marker = QFrame(canvas)
        marker.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        return marker

    def _on_press(self, event: Any) -> None:
        self._pressed_at = event.x

    def _on_release(self, event: Any) -> None:
        plot = event.canvas.figure.axes[0]
        ends = plot.transData.inverted().transform([(self._pressed_at, 0), (event.x, 0)])[:, 0]
        if abs(event.x - self._pressed_at) > _SLIP and np.ptp(ends) >= self._step:
            plot.set_xlim(sorted(ends))
        else:
            plot.autoscale(axis="x")
        event.canvas.draw_idle()


def _draw(figure: "Figure", traces: Sequence[Trace], ruler: Ruler, ink: str) -> None:
    from matplotlib.lines import Line2D

    plot, alone = figure.subplots(), len(traces) == 1
    places = np.arange(len(traces[0].before)) * ruler.step
    endings = [trace.name.rsplit(" ", 1)[-1] for trace in traces]
    is_one_rgb = endings == list(_OWN_COLOURS)
    faint: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.6}
    names = []
    for index, trace in enumerate(traces):
        colour = _OWN_COLOURS[endings[index]] if is_one_rgb else _COLOURS[index % len(_COLOURS)]
        plot.plot(
            places, trace.before, color=ink if alone else colour, **faint, **_dots(trace.before)
        )
        [line] = plot.plot(
            places, trace.after, color=colour, linewidth=1.5, zorder=3, **_dots(trace.after)
        )
        if trace.error is not None:
            reach = _BAND * trace.error
            low, high = trace.after - reach, trace.after + reach
            plot.fill_between(places, low, high, color=colour, alpha=0.3, linewidth=0, zorder=2)
        names.append((line, _shortened(trace.name)))
    after = Line2D([], [], color=_COLOURS[0] if alone else ink, linewidth=1.5)
    keys = [(Line2D([], [], color=ink, **faint), "before"), (after, "after")]
    if traces[0].error is not None:
        band = Line2D([], [], color=after.get_color(), linewidth=6, alpha=0.3)
        keys.append((band, f"±{_BAND} errors"))
    keys += names if 1 < len(names) <= _MOST_NAMES else []
    is_short = max(len(name) for _, name in keys) < _LONGEST_NAME / 2
    figure.legend(
        *zip(*keys, strict=True),
        loc="outside upper center",
        ncols=(5 if len(keys) <= 5 else 4) if is_short else 2,
        frameon=False,
        borderpad=0,
        labelspacing=0.1,
        columnspacing=1,
        handlelength=1.2,
        handletextpad=0.4,
    )
    plot.margins(x=0.01)
    plot.set_xlabel(ruler.measures or ruler.counts, labelpad=1)
    plot.locator_params(axis="x", integer=ruler.measures is None)
    plot.ticklabel_format(useOffset=False)
    plot.tick_params(colors=ink, labelsize=7.5)
    plot.spines[["top", "right"]].set_visible(False)


def _dots(values: Array) -> dict[str, Any]:
    """A value between two missing ones is part of no line."""
    known = np.pad(np.isfinite(values), 1)
    return {"marker": "o", "markevery": known[1:-1] & ~known[:-2] & ~known[2:]}


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
