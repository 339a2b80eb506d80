"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_scs.atomic import check_folder
from napari_scs.cli.arguments import settings_in
from napari_scs.cli.inputs import images_in, is_batch, open_image, open_mask
from napari_scs.io.files import PICTURES, check_output, write_image
from napari_scs.io.zarr_output import unfinished_path
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import collected_notes
from napari_scs.parallel.progress import Progress
from napari_scs.parallel.threads import serial, thread_count
from napari_scs.planning.denoising import plan_denoising
from napari_scs.planning.inpainting import plan_inpainting
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.learning import learn
from napari_scs.planning.noise import measure_noise
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.learning import LearnSettings
from napari_scs.tiling.job import JobResult
from napari_scs.tiling.lazy import as_dask

USER_ERRORS = (OSError, ValueError, TypeError, MemoryError, RuntimeError, ImportError)


def report(error: BaseException, path: Path | None = None) -> None:
    where = f"{path}: " if path and str(path) not in str(error) else ""
    print(f"Error: {where}{error}", file=sys.stderr)


def run(arguments: Namespace) -> int:
    if arguments.command in ("denoise", "inpaint"):
        return _restore_all(arguments)
    if arguments.command == "demo":
        from napari_scs.plugin.demo import run_demo

        run_demo(arguments.output)
        return 0
    return _learn(arguments) if arguments.command == "learn" else _noise(arguments)


def _say(notes: Iterable[Warning]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr, flush=True)


def _given(arguments: Namespace) -> dict[str, Any]:
    """Return the settings that are the same for every image."""
    given = settings_in(arguments)
    if getattr(arguments, "camera", None):
        given["noise"] = NoiseModel.from_camera(*arguments.camera)
    if arguments.mask:
        given["mask"] = open_mask(arguments.mask, invert=arguments.invert_mask)
    return given


@contextmanager
def _bar(label: str, arguments: Namespace) -> Iterator[Progress]:
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=label, total=1, disable=arguments.quiet, bar_format=layout) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield progress


@contextmanager
def _scheduler(name: str) -> Iterator[bool]:
    """Yield whether work goes to dask."""
    if name == "threads":
        yield False
    elif name == "synchronous":
        with serial():
            yield False
    elif name == "processes" or ":" in name:
        try:
            from distributed import Client
        except ImportError as error:
            raise ImportError(
                f"--scheduler {name} needs the package distributed: pip install distributed"
            ) from error
        local = {
            "n_workers": thread_count(),
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
        }
        with Client(**local) if name == "processes" else Client(name):
            yield True
    else:
        raise ValueError(
            f"--scheduler takes threads, synchronous, processes or an address, not {name!r}."
        )


def _guard(output: Path, inputs: list[Path | None], arguments: Namespace) -> None:
    for path in filter(None, inputs):
        same = output.exists() and path.exists() and output.samefile(path)
        if same or output.resolve() in path.resolve().parents:
            raise ValueError(
                f"The output {output} would replace the input {path}: choose another name."
            )
    if output.exists() and not arguments.overwrite:
        raise FileExistsError(f"{output} exists already: choose another name, or add --overwrite.")
    check_folder(output)


def _restore_all(arguments: Namespace) -> int:
    paths, batch = images_in(arguments.input), is_batch(arguments.input)
    given, failures = _given(arguments), 0
    with _scheduler(arguments.scheduler) as on_dask:
        if batch:
            arguments.output.mkdir(parents=True, exist_ok=True)
        for path in paths:
            output = (
                arguments.output / path.name
                if batch or is_batch(arguments.output)
                else arguments.output
            )
            try:
                _restore(path, given, output, arguments, on_dask)
            except USER_ERRORS as error:
                report(error, path)
                failures += 1
    if batch:
        print(f"{len(paths) - failures} of {len(paths)} images written to {arguments.output}.")
    return 1 if failures else 0


def _restore(
    path: Path, given: dict[str, Any], output: Path, arguments: Namespace, on_dask: bool
) -> None:
    _guard(output, [path, arguments.mask], arguments)
    check_output(output, overwrite=arguments.overwrite)
    image, roles = open_image(path, arguments)
    if arguments.command == "inpaint":
        plan = plan_inpainting(image.data, InpaintSettings.from_keywords(given | roles))
    else:
        usual = {"dtype": image.data.dtype} if output.suffix.lower() in PICTURES else {}
        plan = plan_denoising(image.data, DenoiseSettings.from_keywords(usual | given | roles))
        print(f"Noise: {plan.noise}", flush=True)
    _say(plan.notes)
    result = replace(image, data=as_dask(plan.job) if on_dask else JobResult(plan.job))
    record = plan.provenance.record()
    if unfinished_path(output).exists():
        print(f"Found the unfinished {unfinished_path(output)}.", flush=True)
    with _bar(output.name, arguments) as progress:
        write_image(output, result, overwrite=arguments.overwrite, progress=progress, record=record)


def _learn(arguments: Namespace) -> int:
    paths = [path for given in arguments.inputs for path in images_in(given)]
    _guard(arguments.output, [*paths], arguments)
    images, roles, failures = [], [], 0
    for path in paths:
        try:
            image, own = open_image(path, arguments)
        except USER_ERRORS as error:
            report(error, path)
            failures += 1
        else:
            images.append(image.data)
            roles.append(own)
    settings = replace(
        LearnSettings.from_keywords(_given(arguments)),
        name=arguments.output.stem,
        rgb=[own["rgb"] for own in roles],
        channel_axis=[own["channel_axis"] for own in roles],
    )
    with _bar("Learning", arguments) as progress:
        basis, notes = learn(images, settings, progress)
    _say(notes)
    basis.save(arguments.output)
    print(f"Wrote {arguments.output}: {basis.description}")
    return 1 if failures else 0


def _noise(arguments: Namespace) -> int:
    if arguments.output:
        _guard(arguments.output, [arguments.input], arguments)
    image, roles = open_image(arguments.input, arguments)
    background = open_mask(arguments.background) if arguments.background else None
    source, axes = checked_image(image.data, roles["rgb"], roles["channel_axis"], None)
    with collected_notes() as notes:
        quiet = checked_mask(background, axes, "background")
        model = measure_noise(source, axes, None, None, background=quiet)
    print(f"Noise: {model}")
    _say(notes)
    if arguments.output:
        model.save(arguments.output)
    return 0
