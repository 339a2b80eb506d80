import threading
from itertools import chain, repeat

from magicgui.widgets import Label, ProgressBar

from napari_scs.plugin.widgets.panel import show_share


def test_the_bar_survives_a_first_report_that_comes_while_it_is_drawn(qapp):
    shares = chain([0], repeat(0.5))

    class Run:
        share = property(lambda _: next(shares))
        cancelled, seconds, seconds_left = threading.Event(), 0, None

    bar = ProgressBar()
    for _ in range(2):
        show_share(bar, Label(), "Denoising", Run())
    assert bar.value == bar.max / 2 > 0
