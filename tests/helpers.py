import io
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import dask.array as da
import numpy as np
from PIL import Image

from napari_scs.cli import main

# Even with no dashboard, a scheduler wants port 8787, and warns if another run has it.
ANY_PORT = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
_serial_numbers = count()


def psnr(result, clean):
    return 10 * np.log10(255**2 / np.mean((np.asarray(result, float) - clean) ** 2))


def through_jpeg(pixels):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=85)
    return np.array(Image.open(file))


def counting(shape, chunks, dtype=np.float32):
    """Return a lazy noisy array, and the list of the chunks that have been read from it."""
    reads = []

    def chunk(block_id=None, block_info=None):
        reads.append(block_id)
        size = block_info[None]["chunk-shape"]
        return np.random.default_rng(block_id).normal(500, 10, size).astype(dtype)

    sizes = da.core.normalize_chunks(chunks, shape)
    # Caches go by an array's name, and would serve one test the chunks that another has read.
    name, meta = f"counting-{next(_serial_numbers)}", np.empty((0,) * len(shape), dtype)
    return da.map_blocks(chunk, name=name, chunks=sizes, meta=meta), reads


def copy_by_command(source, output, *flags):
    """Run the command so that it changes no pixel, and return its exit code."""
    return main(["denoise", str(source), str(output), "--strength=0", "--sigma=1", "-q", *flags])


@contextmanager
def serving(folder):
    """Serve a folder's files on 127.0.0.1, with no listings, as an archive does.

    Yields its ``url`` and the ``requests`` so far. ``status(path)`` may give an error to answer
    with, ``missing`` is the status for no file, and ``ranges`` whether they are honoured.
    """
    site = SimpleNamespace(requests=[], status=lambda path: None, missing=404, ranges=True)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = unquote(urlsplit(self.path).path)
            site.requests.append(SimpleNamespace(path=path, target=self.path, headers=self.headers))
            file = Path(folder, path.lstrip("/"))
            status = site.status(path) or (200 if file.is_file() else site.missing)
            content = file.read_bytes() if status == 200 else b""
            wanted = re.fullmatch(r"bytes=(\d*)-(\d+)", self.headers.get("Range", ""))
            if status == 200 and wanted and site.ranges:
                first, last = wanted[1], int(wanted[2])
                status, content = 206, content[int(first) : last + 1] if first else content[-last:]
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content * (self.command == "GET"))

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield site
        finally:
            server.shutdown()


def on_screen(layer):
    return layer._slice.image.raw
