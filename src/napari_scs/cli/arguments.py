"""The command line's options. One that is not given is left to the library's default."""

import argparse
from importlib.metadata import version
from pathlib import Path

_QUALITIES = ("fast", "balanced", "best")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-scs", description="Denoise and inpaint images with learned sparse bases."
    )
    parser.add_argument("--version", action="version", version=version("napari-scs"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")

    denoise = command("denoise", "remove noise from an image, or from each one in a folder")
    _add_restoration(denoise, ("context", "scs", "gsm", "omp"))
    _add_noise(denoise)
    denoise.add_argument("--strength", type=float, help="multiplies the noise level (default: 1)")
    denoise.add_argument("--shrinkage", help="the density model of --method scs")
    denoise.add_argument("--estimator", choices=("exact", "first_order"), help="for --method scs")
    denoise.add_argument(
        "--normalise", action="store_true", help="for --method scs: by local contrast"
    )
    denoise.add_argument(
        "--dtype", help="the output's pixel type (default: float32; for PNG and JPEG, the input's)"
    )
    denoise.add_argument(
        "--impulses", action="store_true", help="fill hot pixels, salt and pepper too"
    )
    _add_mask(denoise, "--mask")

    inpaint = command("inpaint", "fill the masked pixels of an image, or of each one in a folder")
    _add_restoration(inpaint, ("iterated", "sl0", "omp"), mask=True)
    inpaint.add_argument("--grow", type=int, metavar="PIXELS", help="widen the mask first")
    inpaint.add_argument(
        "--grain", action="store_true", help="add the image's own noise to the fill"
    )

    learn = command("learn", "learn a basis from images")
    learn.add_argument(
        "inputs", type=Path, nargs="+", metavar="IN", help="images or folders of them"
    )
    learn.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="a .scsb file"
    )
    learn.add_argument("--method", choices=("context", "ica", "ksvd", "pca"))
    learn.add_argument("--noisy", action="store_true", help="the images are noisy themselves")
    learn.add_argument("--quality", choices=_QUALITIES, help="the context basis to start from")
    learn.add_argument("--start", metavar="BASIS", help="a context basis to start from instead")
    for name in ("patch-size", "n-atoms", "n-patches", "iterations", "sparsity"):
        learn.add_argument(f"--{name}", type=int, metavar="N")
    learn.add_argument("--tanh-scale", type=float, metavar="A", help="for ICA")
    for name in ("sequential", "orthogonalise"):
        learn.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help="for ICA")
    learn.add_argument("--seed", type=int, dest="rng", metavar="N")
    _add_noise(learn)
    _add_mask(learn, "--mask")
    _add_common(learn)

    noise = command("noise", "describe the noise of an image")
    noise.add_argument("input", type=Path, metavar="IN")
    noise.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="save the model, for --noise"
    )
    noise.add_argument(
        "--background", type=Path, metavar="FILE", help="a mask of where there is only noise"
    )
    _add_common(noise)

    demo = command("demo", "open napari on a noisy sample, or with no display, write a picture")
    demo.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write the picture even with a display"
    )
    return parser


def _add_restoration(
    parser: argparse.ArgumentParser, methods: tuple[str, ...], *, mask: bool = False
) -> None:
    parser.add_argument(
        "input", type=Path, metavar="IN", help="TIFF, OME-Zarr, PNG, JPEG or a folder"
    )
    if mask:
        _add_mask(parser, "mask")
    parser.add_argument(
        "output", type=Path, metavar="OUT", help=".tif, .zarr, .png, .jpg or a folder"
    )
    parser.add_argument("--method", choices=methods)
    parser.add_argument("--quality", choices=_QUALITIES)
    parser.add_argument("--basis", help="a .scsb file, or the name of a shipped or fixed basis")
    parser.add_argument(
        "--depth-axis", metavar="AXIS", help="use neighbouring planes along Z, T or an axis number"
    )
    parser.add_argument(
        "--scheduler",
        default="threads",
        help="threads (default), synchronous, processes, or a dask scheduler's address",
    )
    _add_common(parser)


def _add_mask(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        name, type=Path, metavar="MASK", help="an image that is not 0 where pixels are missing"
    )
    parser.add_argument("--invert-mask", action="store_true", help="0 means missing instead")


def _add_noise(parser: argparse.ArgumentParser) -> None:
    given = parser.add_mutually_exclusive_group()
    given.add_argument(
        "--sigma", type=float, help="white noise of this deviation (default: estimate)"
    )
    given.add_argument(
        "--noise", type=Path, metavar="FILE", help="a model saved by the noise command"
    )
    given.add_argument(
        "--camera", type=float, nargs=3, metavar=("GAIN", "OFFSET", "READ_NOISE"), help="in counts"
    )


def _add_common(parser: argparse.ArgumentParser) -> None:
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
