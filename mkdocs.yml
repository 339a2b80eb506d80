site_name: napari-scs
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: { docstring_style: numpy, show_root_heading: true, show_source: false }
hooks: [scripts/command_reference.py]
validation: { anchors: warn }
nav:
  - index.md
  - Start: [first-steps.md, install.md, gallery.md, trust.md]
  - Jobs: [multichannel.md, time-lapse.md, folder.md, photo.md, large-images.md, scripting.md]
  - Reference: [denoise.md, inpaint.md, learn.md, command.md, api.md, formats.md, limits.md]
  - Background: [methods.md, series.md, papers.md, benchmarks.md, speed.md, credits.md, contributing.md]
