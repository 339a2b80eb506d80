"""Zarr by address, from a server on 127.0.0.1."""

import pickle
import shutil
import socket
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr
from helpers import copy_by_command, serving
from numpy.testing import assert_array_equal

from napari_scs.io import StoredImage, read_image, read_images, write_image, write_images

PIXELS = np.arange(2 * 40 * 600, dtype="u2").reshape(2, 40, 600)
IMAGE = StoredImage(PIXELS, "CYX", {"X": 0.5}, {"X": "micrometer"}, ("a", "b"))


@pytest.fixture
def site(in_tmp_path, monkeypatch):
    connect = socket.socket.connect

    def only_here(self, address):
        assert address[0] == "127.0.0.1"
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", only_here)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("NETRC", "none")
    monkeypatch.setattr("napari_scs.io.url_store.PAUSES", (0, 0))
    Path("site/bucket").mkdir(parents=True)
    write_image("site/bucket/é a.zarr", IMAGE)
    with serving(Path("site").absolute()) as site:
        site.image = f"{site.url}/bucket/é a.zarr"
        yield site


def chunks_asked_for(site):
    return [request.path for request in site.requests if "/c/" in request.path]


@pytest.mark.parametrize("ending", ["", "/", "?token=1"])
def test_only_what_is_looked_at_is_fetched(ending, site):
    image = read_image(site.image + ending)
    assert (image.axes, image.spacing, image.names) == ("CYX", {"X": 0.5}, ("a", "b"))
    assert not chunks_asked_for(site)
    assert_array_equal(pickle.loads(pickle.dumps(image.data))[1, :, :9], PIXELS[1, :, :9])
    assert chunks_asked_for(site) == ["/bucket/é a.zarr/0/c/1/0/0"]
    assert site.requests[-1].target.endswith("?token=1") == ("?" in ending)


def test_the_command_names_its_output_after_the_zarr(site):
    Path("out").mkdir()
    assert copy_by_command(site.image, "out") == 0
    assert_array_equal(read_image("out/é a.zarr").data, PIXELS)


def test_a_collection_needs_no_listing(site):
    write_images("site/b.zarr", [IMAGE, StoredImage(PIXELS[0], "YX")])
    shutil.rmtree("site/b.zarr/OME")
    assert [image.axes for image in read_images(f"{site.url}/b.zarr")] == ["CYX", "YX"]
    assert_array_equal(read_image(f"{site.url}/b.zarr/1").data, PIXELS[0])


def test_version_2_where_a_missing_key_is_forbidden(site):
    group = zarr.create_group("site/b.zarr", zarr_format=2)
    group.create_array("0", data=PIXELS + 1, chunks=(1, 40, 300))
    group.attrs["multiscales"] = [{"axes": ["z", "y", "x"], "datasets": [{"path": "0"}]}]
    site.missing = 403
    assert_array_equal(read_image(f"{site.url}/b.zarr").data, PIXELS + 1)


@pytest.mark.parametrize("ranges", [True, False])
def test_shards(ranges, site):
    zarr.create_array("site/b.zarr", data=PIXELS, chunks=(1, 20, 100), shards=(1, 40, 600))
    site.ranges = ranges
    assert_array_equal(read_image(f"{site.url}/b.zarr").data[1, 25:, 250:], PIXELS[1, 25:, 250:])


def test_a_passing_failure_is_tried_again(site):
    site.status = lambda path: 503 if [r.path for r in site.requests].count(path) < 3 else None
    assert_array_equal(read_image(site.image).data, PIXELS)


@pytest.mark.parametrize(("status", "cause"), [(500, "in 3 tries: .* 500"), (403, "is denied")])
def test_a_chunk_that_cannot_be_had_is_not_read_as_zeros(status, cause, site):
    image = read_image(site.image)
    site.status = lambda path: status
    with pytest.raises(OSError, match=cause):
        image.data[0, 0, 0]


def test_a_wrong_address_names_its_cause(site):
    with pytest.raises(ValueError, match=r"/b\.tif: there is no zarr at that address"):
        read_image(f"{site.url}/b.tif")
    with pytest.raises(ValueError, match="only addresses of http, https, s3"):
        read_image("ftp://127.0.0.1/a.zarr")
    with pytest.raises(ValueError, match="write to a file or folder"):
        write_image(site.image, IMAGE)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match=r"Cannot fetch .* in 3 tries"):
            read_image(f"http://127.0.0.1:{unanswered.getsockname()[1]}/a.zarr")


def test_a_public_bucket_is_read_without_credentials(site, monkeypatch):
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, "none")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": site.url})
    assert_array_equal(read_image("s3://bucket/é a.zarr").data, PIXELS)
    assert len(chunks_asked_for(site)) == 4
    assert not any("Authorization" in request.headers for request in site.requests)
