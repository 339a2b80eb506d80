"""Rebuild the shipped bases: ``python -m training FOLDER [NAME ...]``."""

import argparse
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_scs.atomic import atomic_path
from napari_scs.bases.catalogue import SHIPPED_FOLDER
from napari_scs.parallel.threads import serial
from training import context, dictionaries
from training.batches import Scenes


def main() -> None:
    every = [*context.RECIPES, *dictionaries.RECIPES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the folders photo and microscopy")
    parser.add_argument("names", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for checkpoints")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(every):
        parser.error(f"there is no recipe for {', '.join(sorted(unknown))}")

    work = arguments.work / f"seed-{arguments.seed}"
    work.mkdir(parents=True, exist_ok=True)
    if not (prepared := work / "scenes.pickle").exists():
        scenes = Scenes(arguments.folder, np.random.default_rng(arguments.seed))
        with atomic_path(prepared) as scratch:
            scratch.write_bytes(pickle.dumps(scenes))
    scenes = pickle.loads(prepared.read_bytes())
    for name in arguments.names:
        with serial():
            if name in context.RECIPES:
                basis = context.train(name, scenes, work, arguments.seed)
            else:
                basis = dictionaries.learn(name, scenes, arguments.seed)
        info = {**basis.info, "source": "openly licensed and synthetic images: see docs/credits.md"}
        replace(basis, name=name, info=info).save(SHIPPED_FOLDER / f"{name}.scsb")


main()
