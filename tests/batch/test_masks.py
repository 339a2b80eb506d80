"""Masks as editors save them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

from napari_scs.batch.masks import open_masks
from napari_scs.cli import main
from napari_scs.io import read_image

pytestmark = pytest.mark.usefixtures("in_tmp_path")
HOLE = np.zeros((40, 50), bool)
HOLE[10:14, 10:35] = True


def opened(values):
    Image.fromarray(values).save("mask.png")
    return open_masks(Path("mask.png"))[0]


@pytest.mark.parametrize(
    ("darkest", "ground", "white"), [(0, 1, 255), (20, 20, 250), (0, 300, 65535)]
)
def test_a_nearly_black_ground_is_not_marked(darkest, ground, white, rng):
    values = np.where(HOLE, white, rng.integers(darkest, ground + 1, HOLE.shape))
    with pytest.warns(UserWarning, match=r"nearly black.* Only the 5\.0% above"):
        assert_array_equal(opened(values.astype("u1" if white < 256 else "u2")), HOLE)


@pytest.mark.parametrize(
    "values",
    [
        gaussian_filter(255 * np.uint8(HOLE), 1),
        np.uint8(HOLE * np.arange(50)),
        np.uint8(HOLE * np.arange(2000).reshape(40, 50)),
    ],
)
def test_a_soft_brush_and_labels_are_marked_whole(values):
    assert_array_equal(opened(values), values != 0)


def test_a_mask_of_nearly_everything_gets_a_note(photo, capsys):
    Image.fromarray(photo[:40, :50]).save("a.png")
    Image.fromarray(~HOLE).save("mask.png")
    assert main(["inpaint", "a.png", "mask.png", "b.png", "--quality=fast", "--invert-mask"]) == 0
    assert not capsys.readouterr().err
    assert main(["inpaint", "a.png", "mask.png", "c.png", "--quality=fast"]) == 0
    assert "The mask covers 95.0% of the image" in capsys.readouterr().err


@pytest.mark.parametrize("colours", [1, 3])
def test_an_erased_hole_is_opaque_once_it_is_filled(colours):
    pixels = np.full((40, 50, colours + 1), 255, "u1")
    pixels[..., :-1], pixels[35:] = 90, 0
    Image.fromarray(pixels * ~HOLE[..., None]).save("a.png")
    Image.fromarray(HOLE).save("mask.png")
    assert main(["inpaint", "a.png", "mask.png", "b.png", "--quality=fast"]) == 0
    result = read_image("b.png").data
    assert_array_equal(result[~HOLE], pixels[~HOLE])
    np.testing.assert_allclose(result[HOLE], pixels[HOLE], atol=1)
