"""Restoring every file of a folder. One that fails does not stop the rest."""

import traceback
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from napari_scs.batch.files import Batch, OutputExists, Tell, restore_file
from napari_scs.io.filled import is_filled_mask
from napari_scs.io.readers.contents import Contents, NotAnImage
from napari_scs.io.readers.folder import entries_of
from napari_scs.io.readers.formats import READ_SUFFIXES, is_unfinished, real_path, why_not_read
from napari_scs.io.reading import opened
from napari_scs.io.urls import Url
from napari_scs.io.writers.pictures import PICTURES, fits
from napari_scs.io.writing import SUFFIXES
from napari_scs.parallel.progress import Cancelled, Progress, part_of

# What bad input raises. Anything else is a fault of ours, and should show where it came from.
USER_ERRORS = (OSError, ValueError, MemoryError, ImportError)
# What a format that cannot be written is written as. The rest become OME-TIFF.
_NEAREST = {
    ".zarr": (".zarr.zip", ".ozx"),
    ".mrc": (".map", ".st", ".ali", ".rec"),
    ".png": (".bmp", ".gif", ".webp", ".jp2", ".j2k", ".pgm", ".ppm", ".pbm", ".pnm", ".tga"),
}


class Outcome(Enum):
    WRITTEN = "written"
    FAILED = "failed"
    SKIPPED = "skipped"
    # Its pixels are in the output of another file of its set.
    INCLUDED = "included"


@dataclass(frozen=True)
class Report:
    path: Path
    outcome: Outcome
    # Why, unless it was written.
    reason: str = ""
    output: Path | None = None
    images: int = 0
    notes: tuple[Warning, ...] = ()
    # Whether it failed only because its output exists.
    exists: bool = False
    # Where the error arose, and whether it is a fault of ours and not of the file.
    traceback: str = ""
    unexpected: bool = False

    @classmethod
    def of_error(cls, path: Path, error: Exception) -> "Report":
        unexpected = not isinstance(error, USER_ERRORS)
        return cls(
            path,
            Outcome.FAILED,
            f"Unexpected {type(error).__name__}: {error}" if unexpected else str(error),
            exists=isinstance(error, OutputExists),
            traceback="".join(traceback.format_exception(error)),
            unexpected=unexpected,
        )


def is_batch(path: Path | Url) -> bool:
    if isinstance(path, Url):
        return False
    return path.is_dir() and why_not_read(path) is not None and not is_unfinished(path)


def listed(
    folder: Path, outputs: Sequence[Path] = (), *, subfolders: bool = False
) -> tuple[list[Path], list[Report]]:
    """Return the images of a folder, and a report for each thing in it that is none."""
    # Each folder is entered once, whatever links lead to it.
    passed, reasons = {path.resolve() for path in (folder, *outputs)}, dict[Path, str | None]()

    def enter(parent: Path) -> None:
        for path in entries_of(parent):
            if path.resolve() in passed:
                continue
            if not (subfolders and is_batch(path)):
                reasons[path] = why_not_read(path)
                continue
            passed.add(path.resolve())
            try:
                enter(path)
            except PermissionError:
                reasons[path] = "it is a folder that may not be opened"

    enter(folder)
    images = [path for path, reason in reasons.items() if reason is None]
    skipped = [Report(path, Outcome.SKIPPED, reason) for path, reason in reasons.items() if reason]
    if not images:
        hints = [f" {s.path.name}: {s.reason}." for s in skipped if "not read" in s.reason]
        hints += [" Its subfolders were left out." for s in skipped if is_batch(s.path)]
        raise ValueError(
            f"There are no images in {folder}: looked for {', '.join(READ_SUFFIXES)}."
            + "".join(hints[:1])
        )
    # A set's companion file comes after the members, which find it by themselves.
    return sorted(images, key=lambda path: path.suffix.lower() == ".ome"), skipped


def output_name(path: Path, contents: Contents, suffix: str | None, taken: set[str]) -> str:
    """Return the file's own name if its format can be written, and else the nearest."""
    lower = path.name.lower()
    ending = next(
        (known for known in (".ome.tif", ".ome.tiff", *READ_SUFFIXES) if lower.endswith(known)),
        path.suffix,
    )
    if suffix is None:
        nearest = next((new for new, old in _NEAREST.items() if ending in old), ".ome.tif")
        current = path.suffix.lower()
        suffix = current if current in SUFFIXES else nearest
        if suffix in PICTURES and not (
            len(contents.images) == 1 and fits(contents.images[0], suffix)
        ):
            suffix = ".tif"
        if suffix == current:
            return path.name
    name = path.name[: len(path.name) - len(ending)] + suffix
    return name if name.lower() == lower or name.lower() not in taken else path.name + suffix


def error_name(output: Path) -> str:
    """Return the name for an output's errors, in a folder of their own."""
    return output.name + ".tif" * (output.suffix.lower() in PICTURES)


def restore_folder(
    folder: Path,
    output: Path,
    batch: Batch,
    *,
    suffix: str | None = None,
    subfolders: bool = False,
    errors: Path | None = None,
    tell: Tell | None = None,
    progress: Progress | None = None,
) -> Iterator[Report]:
    """Yield a report as each file is done. ``progress`` covers them all, and can cancel.

    Subfolders are mirrored in ``output``, and in ``errors``, which gets the standard errors.
    """
    if errors is not None and errors.resolve() == output.resolve():
        raise ValueError(f"The errors need a folder of their own, and {errors} is the results'.")
    roots = [output] if errors is None else [output, errors]
    paths, skipped = listed(folder, roots, subfolders=subfolders)
    for root in roots:
        root.mkdir(parents=True, exist_ok=True)
    yield from skipped
    choices = replace(batch.choices, fit_depth=True)
    # An output folder above the input's could mirror one subfolder onto another.
    batch = replace(batch, choices=choices, protected=[*batch.protected, *paths * subfolders])
    # By folder. A name that is made up must not be that of another input's output.
    taken, sets = defaultdict[Path, set[str]](set), SetsMet()
    for path in paths:
        taken[path.parent].add(path.name.lower())

    def restore(path: Path, told: Tell, progress: Progress | None) -> Report:
        contents = sets.unmet(path)
        if not contents.images:
            return Report(path, Outcome.INCLUDED, "it is part of a set")
        if is_filled_mask(contents.images[0]):
            return Report(path, Outcome.SKIPPED, "it is the mask of another file's filled pixels")
        name, inner = output_name(path, contents, suffix, taken[path.parent]), path.parent
        taken[inner].add(name.lower())
        for root in roots:
            (root / inner.relative_to(folder)).mkdir(parents=True, exist_ok=True)
        target = output / inner.relative_to(folder) / name
        error_output = errors and errors / inner.relative_to(folder) / error_name(target)
        count = restore_file(path, target, batch, told, progress, contents, error_output)
        return Report(path, Outcome.WRITTEN, output=target, images=count)

    for index, path in enumerate(paths):
        notes: list[Warning] = []

        def told(line: str | Warning, notes: list[Warning] = notes) -> None:
            notes += [line] if isinstance(line, Warning) else []
            if tell is not None:
                tell(line)

        try:
            report = restore(path, told, part_of(progress, index, len(paths)))
        except NotAnImage as error:
            report = Report(path, Outcome.SKIPPED, str(error.__cause__).rstrip("."))
        except Cancelled:
            raise
        except Exception as error:
            report = Report.of_error(path, error)
        yield replace(report, notes=tuple(notes))
    for path in sets.absent:
        is_inside = path.is_relative_to(folder.resolve())
        shown = folder / path.relative_to(folder.resolve()) if is_inside else path
        yield Report(shown, Outcome.FAILED, "It is one of a set, and is missing.")


class SetsMet:
    """Gives each image of a set of files once, with the first of its members."""

    def __init__(self) -> None:
        self._absent: set[Path] = set()
        self._renamed: set[Path] = set()
        self._met: set[frozenset[Path]] = set()
        self._exhausted: set[Path] = set()

    @property
    def absent(self) -> list[Path]:
        return sorted(self._absent - self._renamed)

    def unmet(self, path: Path) -> Contents:
        # Opening a member opens them all, so a large set should not be opened for each.
        if real_path(path) in self._exhausted:
            return Contents([])
        contents = opened(path)
        self._absent |= contents.others.absent
        self._renamed |= contents.others.known_as
        members = contents.members
        new = [at for at in range(len(contents.images)) if members.get(at) not in self._met]
        self._met |= set(members.values())
        self._exhausted |= contents.others.exhausted
        return replace(contents, images=[contents.images[at] for at in new])


def summary(reports: Sequence[Report], output: Path) -> str:
    counts = Counter(report.outcome for report in reports)
    written, tried = counts[Outcome.WRITTEN], counts[Outcome.WRITTEN] + counts[Outcome.FAILED]
    text = f"{written} of {tried} images written to {output}."
    if included := counts[Outcome.INCLUDED]:
        text += f" They include {included} more file{'s' * (included > 1)} of the same sets."
    if skipped := counts[Outcome.SKIPPED]:
        text += f" {skipped} other file{'s' * (skipped > 1)} skipped."
    return text
