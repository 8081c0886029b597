"""A script that kills one removal before each of its file operations, in numbered roots."""

import itertools
import signal
import sys
from pathlib import Path

import presorted
from presorted_worker.dataset.staging.output import Output
from presorted_worker.dataset.staging.removal import Removal
from presorted_worker.dataset.storage.location import Location
from presorted_worker.dataset.storage.root import make_root
from support.kill_commits import killed_before


def dataset_in(root):
    make_root(Location.parse(root))
    return presorted.build(90, rows_per_file=30, seed=1, out=f"{root}/keys/old", threads=1).spec


def output_in(root):
    return Output(Location.parse(f"{root}/keys/old"), Location.parse(root))


def removal(root, spec, fence=lambda: None, on_gone=lambda: None):
    return Removal(output_in(root), spec, number=5, fence=fence, on_gone=on_gone)


def main(folder):
    for step in itertools.count():
        root = folder / str(step)
        code = killed_before(step, removal(root, dataset_in(root)).start)
        if code == 0:
            break
        assert code == -signal.SIGKILL, code


if __name__ == "__main__":
    main(Path(sys.argv[1]))
