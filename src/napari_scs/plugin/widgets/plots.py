"""Plots of a noise model and of a basis's components."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import Container

from napari_scs.bases.basis import Basis
from napari_scs.core.densities import FITTERS
from napari_scs.core.statistics import QUANTILE_LEVELS, Summary
from napari_scs.noise.model import NoiseModel
from napari_scs.noise.spectrum import BINS
from napari_scs.plugin.widgets.docking import pass_wheel_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROW_HEIGHT = 150
_STYLE: dict[Any, Any] = {"font.size": 7, "lines.linewidth": 1.2, "lines.markersize": 2.5}


def import_matplotlib() -> None:
    """It takes a second or two, which a job can spend beside the window."""
    import_module("matplotlib.figure")
    import_module("matplotlib.backends.backend_agg")


class Plot(Container):  # type: ignore[type-arg]
    """Hidden, and without matplotlib, until it is first drawn."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name, labels=False, visible=False)
        self.margins = (0, 0, 0, 0)
        self.figure: Figure | None = None

    def redraw(
        self, draw: Callable[["Figure"], None], rows: float, style: Mapping[Any, Any] | None = None
    ) -> None:
        import matplotlib as mpl
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        if self.figure is None:
            self.figure = Figure(figsize=(2.6, 1.5 * rows), layout="constrained")
            canvas = FigureCanvasQTAgg(self.figure)
            canvas.setFixedHeight(round(_ROW_HEIGHT * rows))
            pass_wheel_on(canvas)
            self.native.layout().addWidget(canvas)
        self.figure.clear()
        with mpl.rc_context({**_STYLE, **(style or {})}):
            draw(self.figure)
            self.figure.canvas.draw()
        self.visible = True


def draw_noise(figure: "Figure", noise: NoiseModel) -> None:
    variance, spectrum = figure.subplots(2)
    waves = np.cos(np.pi * np.outer(np.arange(1, BINS + 1) / BINS, np.arange(-BINS, BINS + 1)))
    for index, channel in enumerate(noise.channels):
        points, colour = np.reshape(channel.measured, (-1, 2)), f"C{index}"
        ends = (
            (points[:, 0].min(), points[:, 0].max())
            if len(points)
            else channel.typical + np.array([0, 50]) * channel.sigma
        )
        span = np.linspace(ends[0], ends[1], 100)
        variance.plot(*points.T, "o", color=colour)
        for curve in channel.curves:
            variance.plot(span, curve(span), color=colour)
        lags = channel.spectra[0](BINS)
        for along, style, name in ((0, "-", "along x"), (1, "--", "along y")):
            line = np.take(lags, BINS, axis=along)
            label = None if index else name
            spectrum.plot(
                np.arange(1, BINS + 1) / BINS / 2,
                waves @ (line * np.kaiser(len(line), 4)),
                style,
                color=colour,
                label=label,
            )
    variance.set(xlabel="intensity", ylabel="variance", ylim=(0, None))
    spectrum.set(
        xlabel="cycles a pixel", ylabel="relative power", ylim=(0, 1.2 * spectrum.get_ylim()[1])
    )
    spectrum.legend()


def draw_component(figure: "Figure", basis: Basis, index: int, shrinkage: str) -> None:
    assert basis.statistics is not None
    summary = Summary.from_row(basis.statistics[index])
    density, quantiles = FITTERS[shrinkage](summary), summary.quantiles
    codes, fitted, cumulative = density.tabulate(summary.deviation)
    histogram, probability, curve = figure.subplots(3)

    edges = np.linspace(-6, 6, 50) * summary.deviation
    heights = np.diff(np.interp(edges, quantiles, QUANTILE_LEVELS)) / np.diff(edges)
    histogram.stairs(heights, edges, fill=True, color="0.75", label="codes")
    histogram.plot(codes, fitted, label="fitted density")
    top = max(heights.max(), 1e-9)
    histogram.set(
        yscale="log",
        xlim=edges[[0, -1]],
        ylim=(top / 3e3, 4 * top),
        title=f"kurtosis {summary.kurtosis:.1f}",
    )
    histogram.legend(loc="upper right")

    observed, modelled = (
        2 / np.pi * np.arcsin(np.sqrt(p))
        for p in (QUANTILE_LEVELS, np.interp(quantiles, codes, cumulative))
    )
    probability.plot((0, 1), (0, 1), color="0.75")
    probability.plot(observed, modelled)
    probability.set(title="stabilised p-p plot", xlabel="codes", ylabel="fitted density")

    noisy = np.linspace(-4, 4, 201) * summary.deviation
    curve.plot(noisy, noisy, color="0.75")
    curve.plot(noisy, density.shrink(noisy, summary.deviation / 2))
    curve.set(
        title="shrinkage, for noise of half its deviation", xlabel="noisy code", ylabel="estimate"
    )
