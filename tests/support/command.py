"""Runs the installed `presorted` command as a user would."""

import io
import json
import logging
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from presorted.cli.main import main

PRESORTED = str(Path(sys.executable).with_name("presorted"))
_UNSHOWN = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


def cli(*arguments, code=0, env=None, text=True, prefix=(), program=PRESORTED, **options):
    """Run a command, and check its exit code and that it shows no traceback."""
    result = subprocess.run(
        [*prefix, program, *map(str, arguments)],
        capture_output=True,
        text=text,
        env=os.environ | (env or {}),
        timeout=180,
        **options,
    )
    assert "Traceback" not in str(result.stderr), result.stderr
    assert result.returncode == code, (result.returncode, result.stdout, result.stderr)
    return result


def quick_cli(*arguments, code=0, env=None, **options):
    """Do as `cli` does, but in this process unless an option, such as `cwd`, needs another."""
    if options:
        return cli(*arguments, code=code, env=env, **options)
    with (
        patch.dict(os.environ, env or {}),
        redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)) as out,
        redirect_stderr(io.StringIO()) as err,
        warnings.catch_warnings(record=True) as warned,
    ):
        found = _main(arguments)
    # A process of its own would have printed these warnings.
    shown = [f"{each.message}\n" for each in warned if not issubclass(each.category, _UNSHOWN)]
    stdout, stderr = out.buffer.getvalue().decode(), "".join([*shown, err.getvalue()])
    result = subprocess.CompletedProcess(arguments, found, stdout, stderr)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == code, result
    return result


def cli_json(*arguments, **options):
    return json.loads(quick_cli(*arguments, "--json", **options).stdout)


def refused(*arguments, **options):
    """The one line with which bad input is turned away."""
    result = quick_cli(*arguments, code=2, **options)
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


def _main(arguments):
    """Return the exit code of a command, and undo what it changes in this process."""
    handler = signal.getsignal(signal.SIGTERM)
    loggers = [logging.getLogger(name) for name in ("", "presorted", "presorted.worker")]
    settings = [(each, each.handlers, each.propagate, each.level) for each in loggers]
    try:
        return main([str(argument) for argument in arguments])
    finally:
        for logger, handlers, propagate, level in settings:
            logger.handlers, logger.propagate = handlers, propagate
            logger.setLevel(level)
        signal.signal(signal.SIGTERM, handler)


def in_process(capsys, *arguments, code=0):
    """Run a command in this process, which is far cheaper: what it printed, as (out, err)."""
    capsys.readouterr()
    found = _main(arguments)
    printed = capsys.readouterr()
    assert found == code, printed
    return printed
