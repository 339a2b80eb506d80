import numpy as np
import pytest
from hypothesis import settings
from skimage import data

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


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
    return data.astronaut()[40:200, 140:300]


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
