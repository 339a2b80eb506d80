"""Denoise a lazy image on a dask cluster. A real cluster changes only how the Client is made."""

import dask.array as da
from distributed import Client

import napari_scs as scs
from napari_scs.io import StoredImage, write_image

if __name__ == "__main__":
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        noisy = da.random.default_rng(0).poisson(50, (2048, 2048), chunks=1024).astype("uint16")
        write_image("denoised.zarr", StoredImage(scs.denoise(noisy, dtype="uint16"), "YX"))
    print("Wrote denoised.zarr")
