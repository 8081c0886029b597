"""A script that kills one commit before each of its file operations, in numbered folders."""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import presorted
from presorted_worker.dataset.storage import folders
from support.outputs import NEW, OLD, Staged

OPERATIONS = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.utime", "ctypes.dlopen"}


def killed_before(step, action):
    """The exit code of a fork that is killed at that file operation of `action`."""
    operations = itertools.count()

    def hook(event, _arguments):
        if event in OPERATIONS and next(operations) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    if (child := os.fork()) == 0:
        sys.addaudithook(hook)
        os._exit(len(action() or ()))
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def main(root):
    for kind in ("new", "exchange", "renames"):
        if kind == "renames":
            folders.exchange = lambda *_: False  # the answer on NFS
        start = root / "start" / kind
        if kind != "new":
            presorted.build(out=start / "out", threads=1, **OLD)
        Staged(start / "out", overwrite=True, **NEW)
        for step in itertools.count():
            folder = shutil.copytree(start, root / kind / str(step))
            code = killed_before(
                step, Staged(folder / "out", parts=[], overwrite=True, **NEW).commit
            )
            if code == 0:
                break
            assert code == -signal.SIGKILL, code


if __name__ == "__main__":
    main(Path(sys.argv[1]))
