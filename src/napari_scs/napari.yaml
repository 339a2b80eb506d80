name: napari-scs
display_name: Sparse restoration
categories: [Image Processing]
contributions:
  commands:
    - id: napari-scs.learn
      title: Learn basis
      python_name: napari_scs.plugin.widgets.learn:LearnWidget
    - id: napari-scs.denoise
      title: Denoise
      python_name: napari_scs.plugin.widgets.denoise:DenoiseWidget
    - id: napari-scs.inpaint
      title: Inpaint
      python_name: napari_scs.plugin.widgets.inpaint:InpaintWidget
    - id: napari-scs.read_basis
      title: Open a basis
      python_name: napari_scs.plugin.basis_reader:get_reader
    - id: napari-scs.read_zarr
      title: Open an OME-Zarr image
      python_name: napari_scs.plugin.image_reader:get_zarr_reader
    - id: napari-scs.read_image
      title: Open a TIFF or an instrument's file
      python_name: napari_scs.plugin.image_reader:get_reader
    - id: napari-scs.write_image
      title: Save images with their calibration and record
      python_name: napari_scs.plugin.writer:write_layers
    - id: napari-scs.noisy_cells
      title: Noisy cells
      python_name: napari_scs.plugin.samples:noisy_cells
    - id: napari-scs.noisy_photo
      title: Noisy photo
      python_name: napari_scs.plugin.samples:noisy_photo
    - id: napari-scs.scratched_photo
      title: Scratched photo
      python_name: napari_scs.plugin.samples:scratched_photo
  widgets:
    - command: napari-scs.denoise
      display_name: Denoise
    - command: napari-scs.inpaint
      display_name: Inpaint
    - command: napari-scs.learn
      display_name: Learn basis
  menus:
    napari/layers/filter:
      - submenu: napari-scs.restore
    napari-scs.restore:
      - command: napari-scs.denoise
      - command: napari-scs.inpaint
      - command: napari-scs.learn
  submenus:
    - id: napari-scs.restore
      label: Sparse restoration
  readers:
    - command: napari-scs.read_basis
      filename_patterns: ["*.scsb"]
    - command: napari-scs.read_zarr
      filename_patterns: ["*.zarr", "*.zarr/*", "*.zarr.zip", "*.ozx"]
      accepts_directories: true
    - command: napari-scs.read_image
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.svs", "*.ndpi", "*.scn", "*.bif",
         "*.qptiff", "*.lsm", "*.stk", "*.companion.ome", "*.czi", "*.nd2", "*.lif", "*.lof",
         "*.mrc", "*.mrcs", "*.map", "*.st", "*.ali", "*.rec"]
  writers:
    - command: napari-scs.write_image
      display_name: with calibration and record
      # With a second type, napari's own writer stays the first choice for a lone image.
      layer_types: ["image+", "labels?"]
      filename_extensions: [".tif", ".ome.tif", ".zarr", ".png", ".jpg"]
  sample_data:
    - command: napari-scs.noisy_cells
      key: noisy_cells
      display_name: Noisy cells
    - command: napari-scs.noisy_photo
      key: noisy_photo
      display_name: Noisy photo
    - command: napari-scs.scratched_photo
      key: scratched_photo
      display_name: Scratched photo
