"""Restoring every file of a folder. One that fails does not stop the rest."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

from napari_scs.batch.files import Batch, Tell, restore_file
from napari_scs.io.readers.contents import Contents, NotAnImage
from napari_scs.io.readers.folder import entries_of
from napari_scs.io.readers.formats import READ_SUFFIXES, is_unfinished, why_not_read
from napari_scs.io.reading import opened
from napari_scs.io.writers.pictures import PICTURES, fits
from napari_scs.io.writing import SUFFIXES
from napari_scs.parallel.progress import Progress, part_of

# What bad input raises. Anything else is a fault of ours, and should show where it came from.
USER_ERRORS = (OSError, ValueError, TypeError, MemoryError, RuntimeError, ImportError)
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


def is_batch(path: Path) -> bool:
    return path.is_dir() and why_not_read(path) is not None and not is_unfinished(path)


def listed(folder: Path, output: Path | None = None) -> tuple[list[Path], list[Report]]:
    """Return the images of a folder, and a report for each thing in it that is none."""
    entries = [p for p in entries_of(folder) if not (output and p.resolve() == output.resolve())]
    reasons = {path: why_not_read(path) for path in entries}
    images = [path for path, reason in reasons.items() if reason is None]
    if not images:
        known = [
            f" {path.name}: {own}." for path, own in reasons.items() if own and "not read" in own
        ]
        raise ValueError(
            f"There are no images in {folder}: looked for {', '.join(READ_SUFFIXES)}."
            + "".join(known[:1])
        )
    skipped = [Report(path, Outcome.SKIPPED, own) for path, own in reasons.items() if own]
    # A set's companion file comes after the members, which find it by themselves.
    return sorted(images, key=lambda path: path.suffix.lower() == ".ome"), skipped


def output_name(path: Path, contents: Contents, suffix: str | None, taken: set[str]) -> str:
    """Return the file's own name if its format can be written, and else the nearest."""
    lower = path.name.lower()
    ending = next(
        (own for own in (".ome.tif", ".ome.tiff", *READ_SUFFIXES) if lower.endswith(own)),
        path.suffix,
    )
    if suffix is None:
        nearest = next((new for new, old in _NEAREST.items() if ending in old), ".ome.tif")
        own = path.suffix.lower()
        suffix = own if own in SUFFIXES else nearest
        if suffix in PICTURES and not (
            len(contents.images) == 1 and fits(contents.images[0], suffix)
        ):
            suffix = ".tif"
        if suffix == own:
            return path.name
    name = path.name[: len(path.name) - len(ending)] + suffix
    return name if name.lower() == lower or name.lower() not in taken else path.name + suffix


def restore_folder(
    folder: Path,
    output: Path,
    batch: Batch,
    *,
    suffix: str | None = None,
    tell: Tell | None = None,
    progress: Progress | None = None,
) -> Iterator[Report]:
    """Yield a report as each file is done. ``progress`` covers them all, and can cancel."""
    paths, skipped = listed(folder, output)
    output.mkdir(parents=True, exist_ok=True)
    yield from skipped
    # A name that is made up must not be that of another input's output.
    taken, sets = {path.name.lower() for path in paths}, SetsMet()
    for index, path in enumerate(paths):
        notes: list[Warning] = []

        def told(line: str | Warning, notes: list[Warning] = notes) -> None:
            notes += [line] if isinstance(line, Warning) else []
            if tell is not None:
                tell(line)

        try:
            contents = sets.unmet(path)
            if not contents.images:
                yield Report(path, Outcome.INCLUDED, "it is part of a set")
                continue
            target = output / output_name(path, contents, suffix, taken)
            taken.add(target.name.lower())
            count = restore_file(
                path, target, batch, told, part_of(progress, index, len(paths)), contents
            )
            report = Report(path, Outcome.WRITTEN, output=target, images=count)
        except NotAnImage as error:
            report = Report(path, Outcome.SKIPPED, str(error.__cause__).rstrip("."))
        except USER_ERRORS as error:
            report = Report(path, Outcome.FAILED, str(error))
        yield replace(report, notes=tuple(notes))
    for path in sets.absent:
        yield Report(folder / path.name, Outcome.FAILED, "It is one of a set, and is missing.")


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
        if path.absolute() in self._exhausted:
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
