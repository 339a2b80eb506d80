#!/bin/sh
# Install into a new environment outside the checkout, and run the main job there without Qt.
# With no argument, install a wheel built from an sdist; otherwise, whatever pip is given.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python=${PYTHON:-python3}
[ $# -gt 0 ] || { "$python" -m build --outdir "$work/dist" . >/dev/null && set -- "$work"/dist/*.whl; }
"$python" -m venv "$work/env"
"$work/env/bin/pip" install --quiet "$1"
cd "$work"
env/bin/napari-scs demo -o before-and-after.png
env/bin/python - <<'CHECK'
import numpy as np
import npe2
from napari.components import ViewerModel

import napari_scs as scs
from napari_scs import layers
from napari_scs.bases.catalogue import basis_names

npe2.PluginManager.instance().discover()
viewer = ViewerModel()
photo, scratches = viewer.open_sample("napari-scs", "scratched_photo")
filled = layers.inpaint_layer(viewer, photo, scratches)
assert np.mean(filled.data[scratches.data > 0]) < 200
assert len([scs.load_basis(name) for name in basis_names()]) == 10
print("The installed package works.")
CHECK
