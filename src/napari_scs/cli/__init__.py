"""The ``napari-scs`` command."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from napari_scs.cli.arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 for success, 1 if anything failed and 130 if interrupted. Bad usage exits with 2."""
    for stream in (sys.stdout, sys.stderr):
        # A console's code page may lack the letters of a file's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    with _uncollected() if argv is None else nullcontext():
        from napari_scs.cli import commands

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Note: {message}", file=sys.stderr)
        try:
            return commands.run(arguments)
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
        except Exception as error:
            commands.report_error(error, None, arguments)
            return 1


@contextmanager
def _uncollected() -> Iterator[None]:
    """Spare a process the half second that Python would spend on looking for garbage in modules."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
