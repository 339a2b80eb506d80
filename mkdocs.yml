site_name: napari-scs
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: { docstring_style: numpy, show_root_heading: true, show_source: false }
nav:
  - index.md
  - denoise.md
  - inpaint.md
  - learn.md
  - large-images.md
  - scripting.md
  - methods.md
  - papers.md
  - benchmarks.md
  - limits.md
  - api.md
  - formats.md
  - credits.md
  - contributing.md
