"""The file writer, with and without direct I/O."""

import errno
import fcntl
import os
from unittest import mock

import pytest

import presorted
from presorted_worker.dataset.storage import file_writer, folders
from support.outputs import holds, listing


def _refusing(function, refused):
    def call(*arguments):
        if refused(*arguments):
            raise OSError(errno.EINVAL, "Invalid argument")
        return function(*arguments)

    return call


def _is_direct(descriptor, *_):
    return fcntl.fcntl(descriptor, fcntl.F_GETFL) & file_writer._DIRECT


def _in_order_only(patch):
    """Act as a mount of an object store does, whose files can only grow at their end."""

    def refuse(*_):
        raise OSError(errno.ESPIPE, "Illegal seek")

    patch.setattr(file_writer, "ctypes", mock.Mock())  # Its fallocate does nothing.
    patch.setattr(os, "pwrite", refuse)
    patch.setattr(os, "ftruncate", refuse)
    patch.setattr(os, "write", lambda fd, data, write=os.write: write(fd, data[: 2**20]))


SYSTEMS = {
    "as it is": lambda patch: None,
    "no such flag": lambda patch: patch.setattr(file_writer, "_DIRECT", 0),
    "flag refused": lambda patch: patch.setattr(
        fcntl, "fcntl", _refusing(fcntl.fcntl, lambda _fd, command, *_: command == fcntl.F_SETFL)
    ),
    "writes refused": lambda patch: patch.setattr(os, "pwrite", _refusing(os.pwrite, _is_direct)),
    "writes in order only": _in_order_only,
    "short writes": lambda patch: patch.setattr(
        os, "pwrite", lambda fd, data, at, pwrite=os.pwrite: pwrite(fd, data[: 2**20], at)
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_large_part_is_whole_whatever_becomes_of_direct_io(tmp_path, monkeypatch, system):
    SYSTEMS[system](monkeypatch)
    job = {"n": 3_000_001, "seed": 1, "rows_per_file": 2_400_000}
    dataset = presorted.build(out=tmp_path / "out", **job)
    assert holds(tmp_path / "out", job)
    assert not presorted.verify(dataset).faults


@pytest.mark.needs("root")
def test_a_file_system_without_direct_io_serves(tmp_path, mount):
    out = mount(tmp_path / "ram", "-t", "ramfs", "ramfs") / "out"
    with file_writer.FileWriter(out.with_name("probe"), 2**30) as probe:
        assert not _is_direct(probe.descriptor)
        probe.write(bytes(2**23 + 5))
        probe.finish()
    assert out.with_name("probe").read_bytes() == bytes(2**23 + 5)


def _rclone_share(tmp_path, mount):
    (real := tmp_path / "real").mkdir()
    own = "--config", tmp_path / "rclone.conf", "--cache-dir", tmp_path / "cache"
    return real, mount(tmp_path / "share", "mount", "--daemon", *own, real, program="rclone")


@pytest.mark.needs("root", "rclone")
def test_an_empty_file_has_arrived_behind_a_mount_when_it_is_made(tmp_path, mount):
    real, share = _rclone_share(tmp_path, mount)
    for name in map(str, range(20)):
        folders.make_empty_file(share / name)
        assert (real / name).read_bytes() == b""


@pytest.mark.needs("root", "rclone")
@pytest.mark.parametrize("options", [{}, {"with_columns": {"x": "normal"}, "compact": True}])
def test_a_mount_that_takes_writes_in_order_only_serves(tmp_path, mount, options):
    real, share = _rclone_share(tmp_path, mount)
    for seed in (1, 2):
        job = {"n": 3_000_001, "seed": seed, "rows_per_file": 2_400_000, **options}
        dataset = presorted.build(out=share / "out", overwrite=True, **job)
    assert presorted.verify(dataset).ok
    assert presorted.verify(real / "out", regenerate=True).ok
    assert presorted.open(real / "out").spec.seed == 2
    assert listing(real) == ["out"]


@pytest.mark.needs("root")
def test_a_write_that_fails_in_the_background_fails_the_part(tmp_path, mount):
    disk = mount(tmp_path / "disk", "-t", "tmpfs", "-o", "size=6m", "tmpfs")
    with file_writer.FileWriter(disk / "file", 2**23) as file:
        file.write(bytes(2**23))
        with pytest.raises(OSError, match="No space"):
            file.finish()
