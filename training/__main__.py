"""Make the shipped weights from nothing: ``python -m training PICTURES OUTPUT [NAME ...]``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from napari_scs.parallel.threads import serial
from training import corpus
from training.checkpoints import CheckpointStore
from training.recipes import CONTEXT_BASES, DICTIONARIES, NETWORKS
from training.run import Run


def main(words: Sequence[str] | None = None) -> None:
    every = [*NETWORKS, *CONTEXT_BASES, *DICTIONARIES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="holds the folders photo and microscopy")
    parser.add_argument("output", type=Path, help="receives bases/ and noise/weights/")
    parser.add_argument("names", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for checkpoints")
    parser.add_argument("--share", type=float, default=1.0, help="of all steps, for a trial run")
    given = parser.parse_args(words)
    if unknown := set(given.names) - set(every):
        parser.error(f"there is no recipe for {', '.join(sorted(unknown))}")

    given.work.mkdir(parents=True, exist_ok=True)
    store = CheckpointStore(given.work, given.seed, given.share, corpus.digest(given.pictures))
    run = Run(given.pictures, store)
    with serial():
        for name in given.names:
            run.write(name, given.output)


if __name__ == "__main__":
    main()
