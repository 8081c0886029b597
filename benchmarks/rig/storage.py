"""The workers' root, on a disk or in a bucket, as seen without presorted."""

import re
import subprocess
import threading
from contextlib import contextmanager, suppress

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from s3_server import BUCKET, KEY, REGION, s3_server

DISK_BYTES = 64 * 2**20
_KEPT_ASIDE = re.compile(r"\.[^/]+\.staged(\.\d+)?\.foreign")


class Storage:
    def __init__(self, filesystem, path, url):
        self.filesystem, self.path, self.url = filesystem, path, url
        # Held to read published datasets, and to take them away from such a reader.
        self.lock = threading.Lock()

    def files(self, folder=""):
        """The size and time of each file below `folder`, by its path from the root."""
        base = f"{self.path}/{folder}".rstrip("/")
        selector = fs.FileSelector(base, recursive=True, allow_not_found=True)
        while True:
            with suppress(FileNotFoundError):  # a commit moved a folder in mid-listing
                return {
                    info.path.removeprefix(f"{self.path}/"): (info.size, info.mtime_ns)
                    for info in self.filesystem.get_file_info(selector)
                    if info.is_file
                }

    def read(self, name):
        with self.filesystem.open_input_file(f"{self.path}/{name}") as file:
            return file.read()

    def write(self, name, content):
        with self.filesystem.open_output_stream(f"{self.path}/{name}") as file:
            file.write(content)

    def rows(self, out):
        names = sorted(self.files(out))
        names.remove(f"{out}/_SUCCESS")
        parts = (pq.ParquetFile(pa.BufferReader(self.read(name))) for name in names)
        return pa.concat_tables(part.read(use_threads=False) for part in parts)

    def kept_aside(self):
        """Return the damaged staged parts, which workers keep at the top of the root."""
        return [name for name in self.files() if _KEPT_ASIDE.fullmatch(name)]

    def delete(self, name):
        self.filesystem.delete_file(f"{self.path}/{name}")

    def remove(self, out):
        self.filesystem.delete_dir(f"{self.path}/{out}")


class Disk(Storage):
    name, clients, parts, polars_options = "disk", 6, range(6, 16), None

    def __init__(self, folder, can_fill):
        super().__init__(fs.LocalFileSystem(), str(folder / "root"), str(folder / "root"))
        self.folder, self.can_fill = folder, can_fill

    def leftovers(self):
        hidden = (self.folder / "root").rglob(".*")
        found = [path for path in hidden if path.name != ".presorted-root"]
        inner = [each for path in found for each in path.rglob("*")]
        return [str(path) for path in found + inner if path.name != ".presorted-staging"]


class Bucket(Storage):
    name, clients, parts = "bucket", 3, range(3, 6)

    def __init__(self, s3):
        super().__init__(s3.filesystem, f"{BUCKET}/root", f"s3://{BUCKET}/root")
        self.proxy = s3.proxy
        self.polars_options = {
            "aws_endpoint_url": s3.endpoint,
            "aws_region": REGION,
            "aws_access_key_id": KEY,
            "aws_secret_access_key": KEY,
            "aws_allow_http": "true",
        }

    def leftovers(self):
        return [name for name in self.files() if "/." in f"/{name}" and name != ".presorted-root"]


@contextmanager
def disk(folder):
    """A small tmpfs, which can be filled, if this user may mount one."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={DISK_BYTES}", "tmpfs", folder]
    mounted = subprocess.run(mount, capture_output=True).returncode == 0
    try:
        yield Disk(folder, can_fill=mounted)
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def bucket():
    with s3_server() as s3:
        yield Bucket(s3)
