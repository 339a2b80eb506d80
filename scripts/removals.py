"""Redraw the manual's picture of removed objects, from the folder of training images."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import napari_scs as scs

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "removals.jpg"
SIDE, GAP = 220, 4
# Each mask is a polygon: x, y, x, y and so on.
OUTLINES = {
    "photo/more/budgie_perched-osprey.jpg": "405 121 489 121 509 295 392 550 322 527 308 290",
    "photo/more/gb82_sumac.jpg": "254 208 297 197 312 262 348 322 337 382 272 385 238 313",
    "photo/coins.png": "128 100 182 98 182 150 128 150",
    "photo/brick.png": "210 205 305 210 300 300 205 305",
    "microscopy/skin.tif": "500 330 680 320 700 470 520 480",
    "photo/chelsea.png": "125 75 178 75 178 155 125 155",
}

sheet = Image.new("RGB", (len(OUTLINES) * (SIDE + GAP) - GAP, 2 * SIDE + GAP), "white")
for column, (name, text) in enumerate(OUTLINES.items()):
    before, outline = Image.open(Path(sys.argv[1], name)).convert("RGB"), [*map(int, text.split())]
    mask = Image.new("1", before.size)
    ImageDraw.Draw(mask).polygon(outline, fill=1)
    after = Image.fromarray(scs.inpaint(np.asarray(before), np.asarray(mask), texture=True))
    left, top, right, bottom = mask.getbbox()
    x, y = (left + right) // 2, (top + bottom) // 2
    half = max(right - left, bottom - top) // 2 + 60
    ImageDraw.Draw(before).polygon(outline, outline="yellow", width=half // 60 + 1)
    for row, picture in enumerate((before, after)):
        view = picture.crop((x - half, y - half, x + half, y + half)).resize((SIDE, SIDE))
        sheet.paste(view, (column * (SIDE + GAP), row * (SIDE + GAP)))
sheet.save(PICTURE, quality=82, optimize=True)
