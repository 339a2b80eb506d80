"""Clean training pictures, as (y, x, 3) or (y, x, 1) on a scale of 0 to 255."""

import csv
import hashlib
from collections.abc import Iterable
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image

LISTING = Path(__file__).with_name("corpus.tsv")
SMALLEST_SIDE = 100
_DIATOM_BANNER = 80
# Planes of one stack are much alike.
_PLANES_OF_A_STACK = 4


def digest(folder: Path) -> str:
    """Return one hash of all the pictures, and say how they differ from those in corpus.tsv."""
    paths = [path for part in ("microscopy", "photo") for path in (folder / part).rglob("*.*")]
    found = {
        (path.relative_to(folder).as_posix(), hashlib.sha256(path.read_bytes()).hexdigest())
        for path in paths
    }
    with LISTING.open(encoding="utf-8", newline="") as file:
        listed = {(row["file"], row["sha256"]) for row in csv.DictReader(file, delimiter="\t")}
    if found != listed:
        print(
            f"{len(listed - found)} pictures of {LISTING.name} are missing or changed, and "
            f"{len(found - listed)} others will be trained on."
        )
    return hashlib.sha256(repr(sorted(found)).encode()).hexdigest()


def read_pictures(paths: Iterable[Path]) -> list[np.ndarray]:
    """Read files. Each channel of a fluorescence image is one picture, as are a stack's planes."""
    pictures = []
    for path in sorted(paths):
        pixels = iio.imread(path).astype(np.float32)
        if path.name.startswith("diatom"):
            pixels = pixels[:-_DIATOM_BANNER]
        if pixels.ndim == 3 and pixels.shape[-1] == 2:
            pixels = pixels[..., 0]  # grey with alpha
        if pixels.ndim == 3 and pixels.shape[-1] in (3, 4):
            pictures.append(pixels[..., :3])
        else:
            planes = pixels.reshape(-1, *pixels.shape[-2:], 1)
            planes = planes[:: -(-len(planes) // _PLANES_OF_A_STACK)]
            pictures += [plane * (255 / max(plane.max(), 255)) for plane in planes]
    if not pictures:
        raise SystemExit("There are no pictures in the folders photo and microscopy.")
    return pictures


def resized(picture: np.ndarray, factor: float, angle: float = 0) -> np.ndarray:
    """Turn a picture, cut away the empty corners, and shrink it."""
    height, width, _ = picture.shape
    cos, sin = abs(np.cos(np.radians(angle))), abs(np.sin(np.radians(angle)))
    share = min(width / (width * cos + height * sin), height / (width * sin + height * cos))
    box = np.array([-width, -height, width, height]) * share / 2 + [width / 2, height / 2] * 2
    size = max(1, round(width * share * factor)), max(1, round(height * share * factor))
    planes = [
        Image.fromarray(np.ascontiguousarray(plane))
        .rotate(angle, Image.Resampling.BICUBIC)
        .resize(size, Image.Resampling.LANCZOS, tuple(box.clip(0, [width, height] * 2)))
        for plane in np.moveaxis(picture, -1, 0)
    ]
    return np.stack(planes, axis=-1)


def variations(
    pictures: list[np.ndarray], count: int, rng: np.random.Generator, most: float = 0.85
) -> list[np.ndarray]:
    """Return shrunk and turned copies. Shrinking hides the pictures' own noise and JPEG blocks."""
    copies = []
    for picture in pictures:
        side = min(picture.shape[:2])
        largest = min(most, 900 / side)
        smallest = min(largest, max(largest / 3, 1.5 * SMALLEST_SIDE / side))
        # Large pictures hold more to learn from.
        for _ in range(round(count * np.clip(side / 600, 0.4, 2))):
            factor = np.exp(rng.uniform(np.log(smallest), np.log(largest)))
            copy = resized(picture, factor, rng.uniform(-45, 45) * (rng.random() < 0.5))
            if min(copy.shape[:2]) >= SMALLEST_SIDE:
                copies.append(copy)
    return copies


def random_crop(picture: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    """Cut a square from the first two axes, in one of its eight orientations."""
    top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
    crop = picture[top : top + side, left : left + side]
    crop = crop[:: rng.choice((-1, 1)), :: rng.choice((-1, 1))]
    return crop.swapaxes(0, 1) if rng.random() < 0.5 else crop
