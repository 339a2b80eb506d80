"""The command line's options. One that is not given is left to the library's default."""

import argparse
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_scs.denoising.methods import METHODS as DENOISING_METHODS
from napari_scs.inpainting.methods import METHODS as INPAINTING_METHODS
from napari_scs.learning.methods import METHODS as LEARNING_METHODS
from napari_scs.settings.base import ESTIMATORS, PURPOSES, QUALITIES

_SETTING = "setting "


def settings_in(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that flags gave, for `Settings.from_keywords` to take or refuse."""
    return {
        name.removeprefix(_SETTING): value
        for name, value in vars(arguments).items()
        if name.startswith(_SETTING)
    }


def _add_setting(
    parser: argparse._ActionsContainer, flag: str, field: str | None = None, **keywords: Any
) -> None:
    """Add a flag that sets the settings' field of the same name, or the one given."""
    field = field or flag.removeprefix("--").replace("-", "_")
    if not keywords.keys() & {"choices", "action"}:
        keywords.setdefault("metavar", field.upper())
    parser.add_argument(flag, dest=_SETTING + field, default=argparse.SUPPRESS, **keywords)


def _add_switch(parser: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    """Add a flag with its opposite, so that either can overrule a settings file."""
    _add_setting(parser, flag, action=argparse.BooleanOptionalAction, help=meaning)


def _numbers(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or several: 1,0.5") from None
    return numbers if len(numbers) > 1 else numbers[0]


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-scs", description="Denoise and inpaint images with learned sparse bases."
    )
    parser.add_argument("--version", action="version", version=version("napari-scs"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")

    denoise = command("denoise", "remove noise from an image, or from each one in a folder")
    _add_restoration(denoise, DENOISING_METHODS)
    _add_noise(denoise)
    _add_setting(
        denoise,
        "--strength",
        type=_numbers,
        help="multiplies the noise level; for each channel, as in 1,0.5 (default: 1)",
    )
    _add_setting(
        denoise, "--grain", type=float, metavar="SHARE", help="put back 0 to 1 of what is removed"
    )
    _add_switch(denoise, "--align", "follow motion along --depth-axis (default: yes)")
    _add_guesses(denoise)
    denoise.add_argument(
        "--error",
        type=Path,
        metavar="FILE",
        help="also write each pixel's standard error; for a folder, into this folder",
    )
    _add_setting(denoise, "--shrinkage", help="the density model of --method scs")
    _add_setting(denoise, "--estimator", choices=ESTIMATORS, help="for --method scs")
    _add_switch(denoise, "--normalise", "for --method scs: by local contrast")
    _add_setting(
        denoise,
        "--dtype",
        help="the output's pixel type (default: float32; for RGB, PNG and JPEG, the input's)",
    )
    _add_switch(denoise, "--impulses", "fill hot pixels, salt and pepper too")
    _add_mask(denoise, "--mask")

    inpaint = command("inpaint", "fill the masked pixels of an image, or of each one in a folder")
    _add_restoration(inpaint, INPAINTING_METHODS, mask=True)
    _add_setting(inpaint, "--grow", type=int, metavar="PIXELS", help="widen the mask first")
    _add_switch(inpaint, "--grain", "add the image's own noise to the fill")
    _add_switch(inpaint, "--texture", "copy detail into wide holes: invented data")
    inpaint.add_argument(
        "--texture-from", type=Path, metavar="FILE", help="a mask of where --texture may copy from"
    )
    _add_setting(inpaint, "--seed", "rng", type=int, metavar="N", help="another try at --texture")
    _add_switch(inpaint, "--saturated", "fill no darker than what was recorded")

    learn = command("learn", "learn a basis from images")
    learn.add_argument("inputs", nargs="+", metavar="IN", help="images or folders of them")
    learn.add_argument("--subfolders", action="store_true", help="take the images in those too")
    learn.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="a .scsb file"
    )
    _add_setting(learn, "--purpose", choices=PURPOSES, help="what it is for (default: denoising)")
    learn.add_argument(
        "--depth-axis",
        metavar="AXIS",
        help="with --noisy, learn from each plane's neighbours along Z, T or an axis number",
    )
    _add_setting(
        learn, "--method", choices=LEARNING_METHODS, help="what to learn (default: context)"
    )
    _add_setting(learn, "--noisy", action="store_true", help="the images are noisy themselves")
    _add_setting(learn, "--quality", choices=QUALITIES, help="the context basis to start from")
    _add_setting(learn, "--start", metavar="BASIS", help="a context basis to start from instead")
    for flag, meaning in (
        ("--patch-size", "the side of a patch, in pixels; not for context"),
        ("--n-atoms", "the size of the basis; not for context (default: complete)"),
        ("--n-patches", "how many patches to learn from; not for context"),
        ("--iterations", "the most steps of learning"),
        ("--sparsity", "for K-SVD: the atoms in each code"),
    ):
        _add_setting(learn, flag, type=int, metavar="N", help=meaning)
    _add_setting(learn, "--tanh-scale", type=float, metavar="A", help="for ICA: the a of tanh(a u)")
    _add_switch(learn, "--sequential", "for ICA: find the components one by one")
    _add_switch(learn, "--orthogonalise", "for ICA: make the basis orthogonal")
    _add_setting(learn, "--seed", "rng", type=int, metavar="N", help="one seed gives one basis")
    _add_noise(learn)
    _add_mask(learn, "--mask")
    _add_common(learn)

    noise = command("noise", "describe the noise of an image")
    noise.add_argument("input", metavar="IN", help="an image")
    noise.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="save the model, for --noise"
    )
    noise.add_argument(
        "--background", type=Path, metavar="FILE", help="a mask of where there is only noise"
    )
    noise.add_argument(
        "--depth-axis",
        metavar="AXIS",
        help="compare neighbouring planes along Z, T or an axis number",
    )
    _add_guesses(noise)
    _add_common(noise)

    demo = command("demo", "open napari on a noisy sample, or with no display, write a picture")
    demo.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write the picture even with a display"
    )
    return parser


def _add_restoration(
    parser: argparse.ArgumentParser, methods: Collection[str], *, mask: bool = False
) -> None:
    parser.add_argument(
        "input",
        metavar="IN",
        help="TIFF, OME-Zarr or its URL, CZI, ND2, LIF, MRC, NPY, PNG, JPEG or a folder",
    )
    if mask:
        _add_mask(parser, "mask")
    parser.add_argument(
        "output", metavar="OUT", help=".tif, .zarr, .png, .jpg, .mrc, .npy or a folder"
    )
    parser.add_argument(
        "--settings", type=Path, metavar="FILE", help="options saved earlier; flags overrule them"
    )
    _add_setting(parser, "--method", choices=methods, help="default: the best for the basis")
    _add_setting(
        parser, "--quality", choices=QUALITIES, help="better is slower (default: balanced)"
    )
    _add_setting(parser, "--basis", help="a .scsb file, or the name of a shipped or fixed basis")
    parser.add_argument(
        "--depth-axis",
        metavar="AXIS",
        help="use neighbouring planes along an axis: a letter such as Z or T, a number, TZ or none",
    )
    parser.add_argument(
        "--suffix",
        type=lambda text: "." + text.lower().lstrip("."),
        help="the format of outputs that go into a folder, such as .zarr (default: each input's)",
    )
    parser.add_argument(
        "--subfolders", action="store_true", help="take a folder's subfolders too, and mirror them"
    )
    parser.add_argument(
        "--imagej", action="store_true", help="order a .tif's axes so that ImageJ opens it whole"
    )
    parser.add_argument(
        "--save-filled", action="store_true", help="save a mask of the filled pixels beside OUT"
    )
    parser.add_argument(
        "--scheduler",
        default="threads",
        help="threads (default), synchronous, processes, or a dask scheduler's address",
    )
    _add_common(parser)


def _add_mask(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        name, metavar="MASK", help="an image that is not 0 where pixels are missing"
    )
    parser.add_argument("--invert-mask", action="store_true", help="0 means missing instead")


def _add_guesses(parser: argparse.ArgumentParser) -> None:
    for flag, meaning in (
        ("--correlated", "whether neighbouring pixels share their noise (default: find out)"),
        ("--mosaic", "whether the image is a raw Bayer mosaic (default: find out)"),
        ("--stains", "look for one or two stains in RGB (default: yes)"),
        ("--outliers", "set hot pixels and no-data values aside (default: yes)"),
        ("--padding", "take a constant border for padding, not data (default: yes)"),
    ):
        _add_switch(parser, flag, meaning)


def _add_noise(parser: argparse.ArgumentParser) -> None:
    given = parser.add_mutually_exclusive_group()
    _add_setting(
        given, "--sigma", type=float, help="white noise of this deviation (default: estimate)"
    )
    _add_setting(
        given, "--noise", type=Path, metavar="FILE", help="a model saved by the noise command"
    )
    given.add_argument(
        "--camera", type=float, nargs=3, metavar=("GAIN", "OFFSET", "READ_NOISE"), help="in counts"
    )


def _add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--series", help="only this image of a file that has several: its name, or its index from 0"
    )
    parser.add_argument(
        "--stack", action="store_true", help="read a folder as one stack, with a plane in each file"
    )
    parser.add_argument(
        "--axes", type=str.upper, help="overrule the file's axes, such as TCYX, or YXS for RGB"
    )
    parser.add_argument(
        "--channel-axis",
        metavar="AXIS",
        help="overrule the channel axis: a letter, a number or none",
    )
    parser.add_argument(
        "--rgb",
        action=argparse.BooleanOptionalAction,
        help="overrule whether the last axis is colour",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an output that exists")
    parser.add_argument("-q", "--quiet", action="store_true", help="no progress bars")
    parser.add_argument("--traceback", action="store_true", help="show where any error arose")
