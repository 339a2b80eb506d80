import os
import sys
from importlib.metadata import version

import numpy as np
import pytest
from hypothesis import settings
from packaging.version import Version
from skimage import data

# No test should share its process with the widgets' warm-up.
os.environ.setdefault("NAPARI_SCS_WARM_UP", "0")
# napari then neither reads nor writes the user's settings, and nor do the widgets.
os.environ["NAPARI_CONFIG"] = ""

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

if Version(version("napari")) < Version("0.9"):
    from napari.components import ViewerModel

    # The camera was then the viewer's own.
    ViewerModel.scene = property(lambda viewer: viewer)


@pytest.fixture(autouse=True)
def _plain_triangulation():
    """napari would compile for up to a minute to draw a shape. Masks do not use its triangles."""
    if backends := sys.modules.get("napari.utils.triangulation_backend"):
        backends.set_backend(backends.TriangulationBackend.pure_python)


@pytest.fixture(autouse=True)
def _empty_library():
    """The bases that a test learns or opens would be offered in the next one's widgets."""
    yield
    if module := sys.modules.get("napari_scs.plugin.library"):
        module.library._bases.clear()


@pytest.fixture
def viewer(qapp):
    """Always with Qt running and the plugin found, whichever tests came before."""
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    model = ViewerModel()
    yield model
    model.layers.clear()


@pytest.fixture
def desk(make_napari_viewer, qtbot):
    from desk import Desk

    desk = Desk(make_napari_viewer(show=True), qtbot)
    yield desk
    # napari checks that nothing still holds the window.
    vars(desk).clear()


@pytest.fixture
def channels(clean, rng):
    scenes = np.stack([clean[:96, :96], clean[96:, :96], clean[:96, 96:]])
    return (100 + 4 * rng.poisson(scenes / 8)).astype("u2")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def clean():
    image = data.camera()[60:252, 160:352].astype(np.float32)
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def noisy(clean):
    image = clean + 20 * np.random.default_rng(1).standard_normal(clean.shape, np.float32)
    image.flags.writeable = False
    return image


@pytest.fixture(scope="session")
def photo():
    image = data.astronaut()[40:200, 140:300]
    image.flags.writeable = False
    return image


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
