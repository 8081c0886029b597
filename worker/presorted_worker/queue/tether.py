"""A program that runs a command, and kills it and its children as soon as standard input closes.

The parent holds the other end of that pipe, so even its `kill -9` leaves no process behind.

    python -I -S tether.py SCRATCH_FOLDER_OR_EMPTY COMMAND...
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress


def main(scratch: str, command: list[str]) -> int:
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)
    except OSError as error:  # as on a file system that is mounted noexec
        print(f"cannot run {command[0]}: {error.strerror}")
        return 126
    orphaned = threading.Event()

    def kill_all() -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)

    def watch() -> None:
        os.read(0, 1)
        orphaned.set()
        kill_all()

    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    threading.Thread(target=watch, daemon=True).start()
    code = child.wait()
    kill_all()
    if scratch and orphaned.is_set():
        shutil.rmtree(scratch, ignore_errors=True)
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
