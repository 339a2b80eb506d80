"""Fill a photo's scratches and a shape in a real viewer, and keep a screenshot."""

import napari

from napari_scs import layers

viewer = napari.Viewer()
photo, scratches = viewer.open_sample("napari-scs", "scratched_photo")
mended = layers.inpaint_layer(viewer, photo, scratches)
stroke = viewer.add_shapes([[[200, 40], [260, 120]]], shape_type="line", edge_width=12)
layers.inpaint_layer(viewer, mended, stroke, grow=1)
viewer.screenshot("session.png", flash=False)
viewer.close()
print("Wrote session.png")
