"""Runs the installed `presorted` command as a user would."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

PRESORTED = str(Path(sys.executable).with_name("presorted"))


def cli(*arguments, code=0, env=None, text=True, prefix=(), **options):
    """Run a command, and check its exit code and that it shows no traceback."""
    result = subprocess.run(
        [*prefix, PRESORTED, *map(str, arguments)],
        capture_output=True,
        text=text,
        env=os.environ | (env or {}),
        timeout=180,
        **options,
    )
    assert "Traceback" not in str(result.stderr), result.stderr
    assert result.returncode == code, (result.returncode, result.stdout, result.stderr)
    return result


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def refused(*arguments, **options):
    """The one line with which bad input is turned away."""
    result = cli(*arguments, code=2, **options)
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    return line


def until(condition, seconds=60):
    """Wait for `condition` to give something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.02)
    return result
