"""The public functions, which `napari_scs` exports. Each builds settings, plans and runs."""
