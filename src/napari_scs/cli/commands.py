"""What each command does."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from napari_scs.api.noise import estimate_noise
from napari_scs.batch.files import Batch, guard, restore_file
from napari_scs.batch.folders import (
    Outcome,
    Report,
    SetsMet,
    error_name,
    is_batch,
    listed,
    output_name,
    restore_folder,
    summary,
)
from napari_scs.batch.inputs import Choices, Input, inputs_in
from napari_scs.batch.masks import open_masks, warn_if_mostly_missing
from napari_scs.cli.arguments import settings_in
from napari_scs.io.filled import is_filled_mask
from napari_scs.io.readers.contents import Contents
from napari_scs.io.reading import opened
from napari_scs.io.urls import Url, local_path, location
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import collected_notes
from napari_scs.parallel.progress import Progress
from napari_scs.parallel.threads import serial, thread_count
from napari_scs.settings.base import Settings
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.file import read_settings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.learning import LearnSettings

_Settings = TypeVar("_Settings", bound=Settings)
_AXIS_OPTIONS = ("rgb", "channel_axis", "depth_axis")


def run(arguments: Namespace) -> int:
    if arguments.command in ("denoise", "inpaint"):
        return _restore_all(arguments)
    if arguments.command == "demo":
        from napari_scs.plugin.demo import run_demo

        run_demo(arguments.output)
        return 0
    return _learn(arguments) if arguments.command == "learn" else _noise(arguments)


def report_error(error: Exception, path: Path | Url | None, arguments: Namespace) -> None:
    _report_failure(Report.of_error(Path(), error), path, arguments)


def _report_failure(report: Report, path: Path | Url | None, arguments: Namespace) -> None:
    if report.unexpected or getattr(arguments, "traceback", False):
        tqdm.write(report.traceback, file=sys.stderr, end="")
    where = f"{path}: " if path and str(path) not in report.reason else ""
    tqdm.write(f"Error: {where}{report.reason}", file=sys.stderr)


def _report_trouble(report: Report, arguments: Namespace) -> None:
    if report.outcome is Outcome.FAILED:
        _report_failure(report, report.path, arguments)
    elif report.outcome is Outcome.SKIPPED:
        _tell(UserWarning(f"Skipped {report.path}: {report.reason}."))


def _tell(line: str | Warning) -> None:
    text, stream = (line, sys.stdout) if isinstance(line, str) else (f"Note: {line}", sys.stderr)
    tqdm.write(text, file=stream)
    stream.flush()


def _settings(kind: type[_Settings], arguments: Namespace, saved: Mapping[str, Any]) -> _Settings:
    """Return the settings that are the same for every image. Flags overrule those of a file."""
    given = settings_in(arguments)
    if getattr(arguments, "camera", None):
        given["noise"] = NoiseModel.from_camera(*arguments.camera)
    overruled = {*_AXIS_OPTIONS}
    if given.keys() & {"sigma", "noise"}:
        overruled |= {"sigma", "noise"}
    if given.get("texture") is False:
        overruled.add("rng")
    try:
        return kind.from_keywords({k: v for k, v in saved.items() if k not in overruled} | given)
    except TypeError as error:
        # Here it is about what was typed, such as --dtype.
        raise ValueError(str(error)) from error


def _choices(arguments: Namespace, saved: Choices | None = None) -> Choices:
    given = {name: getattr(arguments, name) for name in ("series", "axes", *_AXIS_OPTIONS)}
    given = {name: value for name, value in given.items() if value is not None}
    choices = replace(saved or Choices(), **given)
    return replace(choices, fit_depth=False) if "depth_axis" in given else choices


def _masks(path: str | Path | None, *, invert: bool = False, of_missing: bool = False) -> Any:
    """Return the masks in a file, or none if there is no file."""
    if not path:
        return ()
    with collected_notes() as notes:
        masks = open_masks(location(path), invert=invert)
        if of_missing:
            warn_if_mostly_missing(masks, location(path))
    for note in notes:
        _tell(note)
    return masks


@contextmanager
def _bar(label: str, arguments: Namespace) -> Iterator[Progress]:
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    # In a log, every step of a bar would be one more line.
    hidden = arguments.quiet or not sys.stderr.isatty()
    with tqdm(desc=label, total=1, disable=hidden, bar_format=layout) as bar:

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
            # Even with no dashboard, the scheduler wants port 8787, and warns if it is taken.
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        }
        with Client(**local) if name == "processes" else Client(name):
            yield True
    else:
        raise ValueError(
            f"--scheduler takes threads, synchronous, processes or an address, not {name!r}."
        )


def _restore_all(arguments: Namespace) -> int:
    kind: Any = InpaintSettings if arguments.command == "inpaint" else DenoiseSettings
    saved = read_settings(arguments.settings, arguments.command) if arguments.settings else None
    path, output = location(arguments.input), local_path(arguments.output)
    region, errors = getattr(arguments, "texture_from", None), getattr(arguments, "error", None)
    batch = Batch(
        settings=_settings(kind, arguments, saved.keywords if saved else {}),
        choices=_choices(arguments, Choices.saved(saved.keywords, saved.axes) if saved else None),
        masks=_masks(arguments.mask, invert=arguments.invert_mask, of_missing=True),
        texture_from=_masks(region),
        overwrite=arguments.overwrite,
        imagej=arguments.imagej,
        save_filled=arguments.save_filled,
        protected=[Path(name) for name in (arguments.mask, region) if name],
    )
    with _scheduler(arguments.scheduler) as on_dask:
        batch = replace(batch, on_dask=on_dask)
        if isinstance(path, Path) and is_batch(path) and not arguments.stack:
            return _restore_folder(path, output, errors, batch, arguments)
        return _restore_one(path, output, errors, batch, arguments)


def _restore_one(
    path: Path | Url, output: Path, errors: Path | None, batch: Batch, arguments: Namespace
) -> int:
    try:
        contents = opened(path)
        if is_batch(output):
            named = (
                Path(path.name)
                if isinstance(path, Url)
                else Path(os.path.normpath(path.absolute()))
            )
            output /= output_name(named, contents, arguments.suffix, set())
        if errors is not None and is_batch(errors):
            errors /= error_name(output)
        if absent := contents.others.absent:
            _tell(UserWarning(f"{path} is whole, but its set lacks {min(absent).name}."))
        with _bar(output.name, arguments) as progress:
            restore_file(path, output, batch, _tell, progress, contents, errors)
    except Exception as error:
        report_error(error, path, arguments)
        return 1
    return 0


def _restore_folder(
    folder: Path, output: Path, errors: Path | None, batch: Batch, arguments: Namespace
) -> int:
    reports = []
    with _bar(output.name, arguments) as progress:
        for report in restore_folder(
            folder,
            output,
            batch,
            suffix=arguments.suffix,
            subfolders=arguments.subfolders,
            errors=errors,
            tell=_tell,
            progress=progress,
        ):
            _report_trouble(report, arguments)
            reports.append(report)
    _tell(summary(reports, output))
    return int(any(report.outcome is Outcome.FAILED for report in reports))


def _inputs(path: Path | Url, contents: Contents, choices: Choices) -> list[Input]:
    """Return a file's images, and tell the user what they are."""
    for note in contents.notes:
        _tell(UserWarning(f"{path}: {note}"))
    inputs = inputs_in(contents, path, choices)
    for source in inputs:
        _tell(source.describe(path))
        for warning in source.notes:
            _tell(UserWarning(f"{source.where(path)}: {warning}"))
    return inputs


def _one_mask(masks: tuple[Any, ...], count: int) -> Any:
    if len(masks) not in (0, 1, count):
        raise ValueError(f"The mask's file holds {len(masks)} masks, for {count} images.")
    return list(masks) if len(masks) > 1 else next(iter(masks), None)


def _learn(arguments: Namespace) -> int:
    from napari_scs.planning.learning import learn

    settings, paths = _settings(LearnSettings, arguments, {}), list[Path | Url]()
    for given in map(location, arguments.inputs):
        if isinstance(given, Url) or not is_batch(given) or arguments.stack:
            paths.append(given)
            continue
        found, skipped = listed(given, subfolders=arguments.subfolders)
        paths += found
        for report in skipped:
            _report_trouble(report, arguments)
    guard(arguments.output, paths, overwrite=arguments.overwrite)
    choices = replace(_choices(arguments), fit_depth=len(paths) > 1)
    inputs, sets, failures = list[Input](), SetsMet(), 0
    for path in paths:
        try:
            contents = opened(path) if isinstance(path, Url) else sets.unmet(path)
            if contents.images and not is_filled_mask(contents.images[0]):
                inputs += _inputs(path, contents, choices)
        except Exception as error:
            report_error(error, path, arguments)
            failures += 1
    if any(isinstance(source.roles["depth_axis"], tuple) for source in inputs):
        raise ValueError("Learning takes one depth axis, not a pair.")
    settings = replace(
        settings,
        mask=_one_mask(_masks(arguments.mask, invert=arguments.invert_mask), len(inputs)),
        name=arguments.output.stem,
        rgb=[source.roles["rgb"] for source in inputs],
        channel_axis=[source.roles["channel_axis"] for source in inputs],
        depth_axis=[source.roles["depth_axis"] for source in inputs],
    )
    with _bar("Learning", arguments) as progress:
        basis, notes = learn([source.pixels for source in inputs], settings, progress)
    for note in notes:
        _tell(note)
    basis.save(arguments.output)
    print(f"Wrote {arguments.output}: {basis.description}")
    return 1 if failures else 0


def _noise(arguments: Namespace) -> int:
    path, output = location(arguments.input), arguments.output
    if output:
        guard(output, filter(None, (path, arguments.background)), overwrite=arguments.overwrite)
    backgrounds, models = _masks(arguments.background), []
    for source in _inputs(path, opened(path), _choices(arguments)):
        options = settings_in(arguments) | source.roles
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            background = source.mask_among(backgrounds)
            models.append(estimate_noise(source.pixels, background=background, **options))
        _tell(f"Noise{f' of series {source.index}' * (source.count > 1)}: {models[-1]}")
        for note in caught:
            _tell(UserWarning(f"{source.where(path)}: {note.message}"))
    if output:
        models[0].save(output)
        if len(models) > 1:
            _tell(UserWarning(f"{output} has the noise of series 0. Choose another with --series."))
    return 0
