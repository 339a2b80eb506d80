"""Restoring the images of one file into another."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from tqdm import tqdm

from napari_scs.atomic import check_folder
from napari_scs.batch.alpha import Refilled, alpha_of
from napari_scs.batch.inputs import Choices, Input, inputs_in
from napari_scs.inpainting.filled import filled_pixels
from napari_scs.io.filled import filled_path
from napari_scs.io.readers.contents import Contents
from napari_scs.io.readers.formats import unfinished_path
from napari_scs.io.reading import opened
from napari_scs.io.stored import StoredImage, also_filled
from napari_scs.io.urls import Url
from napari_scs.io.writers.pictures import PICTURES
from napari_scs.io.writers.targets import pixel_bytes
from napari_scs.io.writing import check_output, keeps_its_type, write_recorded
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import collected_notes, warn
from napari_scs.parallel.progress import Progress, part_of, waiting
from napari_scs.planning.denoising import plan_denoising
from napari_scs.planning.inpainting import plan_inpainting, plan_opacity
from napari_scs.planning.inputs import checked_mask
from napari_scs.planning.likeness import suggested_depth
from napari_scs.planning.plan import Plan
from napari_scs.provenance.history import has_filled_pixels, with_earlier
from napari_scs.provenance.model import Provenance
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.views import Joined, as_array, rounded

# Called with each line on what is being done, and with each warning. Warnings name their file.
Tell: TypeAlias = Callable[[str | Warning], None]

# From this size on, the user is told it before the run.
LARGE_BYTES = 10**9
# Each level of a pyramid is a quarter of the one before.
_WITH_PYRAMID = 4 / 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Batch:
    """What is done to every file."""

    # The roles of the axes are not taken from here, but from each file and the choices.
    settings: DenoiseSettings | InpaintSettings
    choices: Choices = field(default_factory=Choices)
    # In place of the settings' mask: one for all images, or one for each image of a file.
    masks: Sequence[Any] = ()
    # Likewise for where an inpainting takes its texture from.
    texture_from: Sequence[Any] = ()
    overwrite: bool = False
    # Whether each denoised image is rounded to its own input's type.
    keep_type: bool = False
    # Whether a ".tif" gets ImageJ's order of axes.
    imagej: bool = False
    # Whether the mask of filled pixels is saved beside each output. It is if the input had one.
    save_filled: bool = False
    # Whether tiles go to dask's current scheduler, and not to our own threads.
    on_dask: bool = False
    # Further files that no output may replace.
    protected: Sequence[Path] = ()


class AlikePlanes(UserWarning):
    """The suggestion to use neighbouring planes together."""

    def __init__(self, where: str, letter: str) -> None:
        super().__init__(where, letter)
        self.where, self.letter = where, letter

    def __str__(self) -> str:
        return (
            f"{self.where}: Neighbouring planes along {' and '.join(self.letter)} are alike. "
            f"Add --depth-axis {self.letter} to denoise them together."
        )


class OutputExists(FileExistsError):
    """Only the leave to overwrite is lacking."""


def guard(output: Path, inputs: Iterable[Path | Url], *, overwrite: bool) -> None:
    exists, real = output.exists(), output.resolve()
    for path in inputs:
        if not (exists and isinstance(path, Path) and path.exists()):
            continue
        if output.samefile(path) or real in path.resolve().parents:
            raise ValueError(
                f"The output {output} would replace the input {path}: choose another name."
            )
    if exists and not overwrite:
        raise OutputExists(f"{output} exists already: choose another name, or add --overwrite.")
    check_folder(output)


def restore_file(
    path: Path | Url,
    output: Path,
    batch: Batch,
    tell: Tell,
    progress: Progress | None = None,
    contents: Contents | None = None,
    error_output: Path | None = None,
) -> int:
    """Restore each image with its own noise model, and return how many were written.

    ``error_output`` gets the standard error of each denoised pixel.
    """
    contents = contents or opened(path)
    _guard_all(path, contents, batch, output, error_output)
    for note in contents.notes:
        tell(UserWarning(f"{path}: {note}"))
    results, errors = [], []
    for source in inputs_in(contents, path, batch.choices):
        tell(source.describe(path))
        with collected_notes() as notes:
            result, plan = _result(source, path, output, batch, tell, waiting(progress))
            results.append(result)
            if error_output is not None:
                errors.append(_error_map(source, plan.provenance, batch, waiting(progress)))
        for warning in (*source.notes, *notes):
            tell(type(warning)(f"{source.where(path)}: {warning}"))
    if error_output is None:
        _write(output, results, batch, tell, progress)
    else:
        _write(output, results, batch, tell, part_of(progress, 0, 2))
        _write(error_output, errors, batch, tell, part_of(progress, 1, 2))
    return len(results)


def _guard_all(
    path: Path | Url, contents: Contents, batch: Batch, output: Path, error_output: Path | None
) -> None:
    """Refuse any output before the work on the first."""
    inputs, outputs = [path, *batch.protected], [output]
    inputs += frozenset().union(*contents.members.values())
    if isinstance(path, Path) and any(image.filled is not None for image in contents.images):
        inputs.append(filled_path(path))
        outputs.append(filled_path(output))
    elif batch.save_filled:
        outputs.append(filled_path(output))
    if error_output is not None:
        if error_output.resolve() in [taken.resolve() for taken in outputs]:
            raise ValueError(f"The errors need a file of their own, and {error_output} is taken.")
        if error_output.suffix.lower() in PICTURES:
            raise ValueError(f"{error_output} cannot hold fractions: write a .tif or a .zarr.")
        outputs.append(error_output)
    for target in outputs:
        guard(target, inputs, overwrite=batch.overwrite)
        check_output(target, overwrite=batch.overwrite)


def _settings_for(source: Input, batch: Batch) -> DenoiseSettings | InpaintSettings:
    settings = replace(batch.settings, **source.roles)
    if batch.masks:
        settings = replace(settings, mask=source.mask_among(batch.masks))
    if batch.texture_from and isinstance(settings, InpaintSettings):
        settings = replace(settings, texture_from=source.mask_among(batch.texture_from))
    return settings


def _result(
    source: Input,
    path: Path | Url,
    output: Path,
    batch: Batch,
    tell: Tell,
    progress: Progress | None,
) -> tuple[StoredImage, Plan]:
    image, settings, alpha = source.image, _settings_for(source, batch), alpha_of(source.image)
    filled: Any
    if isinstance(settings, InpaintSettings):
        plan = plan_inpainting(source.pixels, settings, progress)
        filled = filled_pixels(plan.job)
        if alpha is not None:
            alpha = Refilled(plan_opacity(alpha, filled, plan.job.axes, settings.quality))
    else:
        keeps = batch.keep_type or keeps_its_type(image, image.data.dtype, output)
        if settings.dtype is None and keeps:
            settings = replace(settings, dtype=image.data.dtype.newbyteorder("="))
        if isinstance(settings.noise, str | PathLike):
            settings = replace(settings, noise=NoiseModel.load(settings.noise))
        plan = plan_denoising(source.pixels, settings, progress)
        filled = checked_mask(settings.mask, plan.job.axes)
        tell(f"Noise: {plan.noise}")
        if batch.save_filled and settings.impulses:
            warn(UserWarning("Filled hot pixels are not marked: only those of a mask are."))
        elif batch.save_filled and filled is None and image.filled is None:
            warn(UserWarning("No mask was given, so there are no filled pixels to save."))
        _warn_of_one_noise_model(settings, plan.job.axes)
        undecided = batch.choices.depth_axis is None
        if undecided and (letters := _alike_axes(source, plan.job.axes, filled)):
            tell(AlikePlanes(source.where(path), letters))
    for note in plan.notes:
        warn(note)
    data = _lazy(plan.job, batch)
    if alpha is not None:
        alpha = rounded(alpha, data.dtype)
        data = np.concatenate([data, as_array(alpha)], -1) if batch.on_dask else Joined(data, alpha)
    if filled is not None and (batch.save_filled or image.filled is not None):
        if image.filled is None and has_filled_pixels(image.record):
            warn(UserWarning("The saved mask lacks what earlier rounds filled: it was not kept."))
        image = also_filled(image, filled)
    return replace(image, data=data, record=_record(plan.provenance, image)), plan


def _error_map(
    source: Input, denoising: Provenance, batch: Batch, progress: Progress | None
) -> StoredImage:
    from napari_scs.planning.error import plan_error

    assert isinstance(denoising.settings, DenoiseSettings)
    settings = replace(denoising.settings, dtype=None)
    known = replace(settings, noise=denoising.noise, sigma=None, background=None)
    plan = plan_error(source.pixels, known, progress)
    for note in plan.notes:
        warn(note)
    # It lies where the image does, but is not to be shown as the image is.
    return replace(
        source.image,
        data=_lazy(plan.job, batch),
        record=_record(replace(denoising, operation="error", settings=settings), source.image),
        display_ranges=(),
        lookup_tables=(),
        colour_profile=None,
        exif=None,
        filled=None,
    )


def _lazy(job: Job, batch: Batch) -> Any:
    if not batch.on_dask:
        return JobResult(job)
    # Imported late: the command should not wait for dask.
    from napari_scs.tiling.lazy import as_dask

    return as_dask(job)


def _record(provenance: Provenance, source: StoredImage) -> dict[str, Any]:
    return with_earlier(provenance.record(), source.record)


def _warn_of_one_noise_model(settings: DenoiseSettings, axes: Axes) -> None:
    """A camera's numbers hold for every channel, but a model measured on one may not."""
    given = settings.noise.channels if isinstance(settings.noise, NoiseModel) else ()
    if len(given) == 1 < axes.channels and given[0].measured:
        warn(UserWarning(f"The noise model has one channel, and is used on all {axes.channels}."))


def _alike_axes(source: Input, axes: Axes, mask: Any) -> str:
    try:
        found = suggested_depth(source.pixels, axes, source.image.axes, mask)
    except (OSError, ValueError):
        # Writing meets a damaged plane too, and keeps the work up to it.
        return ""
    return source.letters(found)


def _write(
    output: Path, images: list[StoredImage], batch: Batch, tell: Tell, progress: Progress | None
) -> None:
    is_zarr = output.suffix.lower() == ".zarr"
    if (size := pixel_bytes(images) * (_WITH_PYRAMID if is_zarr else 1)) >= LARGE_BYTES:
        tell(
            f"{output} will hold {tqdm.format_sizeof(size, 'B')} of {images[0].data.dtype.name} "
            f"pixels{', with its pyramid and before compression' * is_zarr}."
        )
    if unfinished_path(output).exists() and not batch.overwrite:
        tell(f"Found the unfinished {unfinished_path(output)}.")
    with collected_notes() as notes:
        write_recorded(output, images, batch.overwrite, progress, imagej=batch.imagej)
    for note in notes:
        tell(UserWarning(f"{output}: {note}"))
    if len(images) > 1:
        from napari_scs.io.writers.zarr_metadata import hierarchy

        advice = (
            f"Open them with napari-scs as napari's reader, or each by its own folder, such as "
            f"{output / hierarchy(images)[0][0]}."
            if is_zarr
            else "Some programs show only the first: open it with Bio-Formats."
        )
        tell(UserWarning(f"{output} holds {len(images)} series. {advice}"))
