"""A child process that cannot outlive this one."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_TETHER = Path(__file__).with_name("tether.py")


class Child:
    """A process in a session of its own, so Ctrl-C reaches only its parent, which decides."""

    def __init__(
        self, command: Sequence[str], *, env: Mapping[str, str], scratch: Path | None = None
    ) -> None:
        """Start `command` with `env` as its whole environment. Delete `scratch` if it is killed."""
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", _TETHER, scratch or "", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=env,
            start_new_session=True,
        )

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def output(self) -> bytes:
        """Return what it has printed since the last call."""
        pipe = self._process.stdout
        with suppress(BlockingIOError):
            if pipe and not pipe.closed:
                os.set_blocking(pipe.fileno(), False)
                return os.read(pipe.fileno(), 2**16)
        return b""

    def stop(self, grace: float = 0.0) -> None:
        """Ask it to end, and after `grace` seconds kill it with all that it started."""
        if grace:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        with suppress(subprocess.TimeoutExpired, ValueError):
            self._process.communicate(timeout=5)  # closes the pipe that the tether watches
        self._process.kill()
        self._process.wait()
