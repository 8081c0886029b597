"""Ctrl-C at the moments where Python's own handling loses it."""

import subprocess
import sys

import pytest

PROGRAM = """
import contextlib, time
from presorted.cli.interrupts import dependable_interrupts

try:
    with {guard}():
        import moment
        moment.work()
        time.sleep({patience})
    print("went on")
except KeyboardInterrupt:
    print("interrupted")
except ImportError:
    print("crashed")
"""

IN_A_FINALISER = """
import signal

class Resource:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def work():
    Resource()
"""

# As an extension module reports any failure while it starts.
IN_AN_IMPORT = """
import signal

try:
    signal.raise_signal(signal.SIGINT)
except BaseException:
    raise ImportError from None

def work():
    pass
"""


def outcome(folder, guard, patience):
    program = PROGRAM.format(guard=guard, patience=patience)
    return subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize(
    ("moment", "unguarded"),
    [(IN_A_FINALISER, "went on\n"), (IN_AN_IMPORT, "crashed\n")],
    ids=["finaliser", "import"],
)
def test_ctrl_c_stops_the_program_quietly(tmp_path, moment, unguarded):
    (tmp_path / "moment.py").write_text(moment)
    assert outcome(tmp_path, "contextlib.nullcontext", 0).stdout == unguarded
    result = outcome(tmp_path, "dependable_interrupts", 60)
    assert (result.stdout, result.stderr) == ("interrupted\n", "")
