"""The dock widgets. They collect options, start a worker and add a layer."""
