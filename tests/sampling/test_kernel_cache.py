"""Cached machine code runs only if it is whole, and was built from today's source."""

import gc
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

import presorted
import presorted_worker
from presorted_worker.sampling import kernel_cache

HEAD = "import numpy as np\nfrom presorted_worker.sampling.compiled import inline, kernel\n"
SOURCES = {
    "presorted_constants": "STEP = 1\nUNUSED = 1\n",
    "presorted_helpers": HEAD
    + "from presorted_constants import STEP\n"
    + "TABLE = np.array([10, 20])\n"
    + "@inline\ndef inner(x, extra=300): return x + STEP + TABLE[1] + extra + 4000\n"
    + "@inline\ndef outer(x): return inner(x)\n"
    + "def unrelated(): return 'a'\n",
    "presorted_kernels": HEAD
    + "import presorted_helpers\n"
    + "@kernel\ndef total(x): return presorted_helpers.outer(x)\n",
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import the sources afresh, and return the kernel's result and whether it was compiled."""
    for name, text in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call():
        misses = []
        monkeypatch.setattr(kernel_cache, "miss_listeners", [lambda: misses.append(1)])
        try:
            return importlib.import_module("presorted_kernels").total(0), bool(misses)
        finally:
            for name in SOURCES:
                del sys.modules[name]

    assert call() == (4321, True)
    return call


def test_a_kernel_is_compiled_again_only_when_something_that_it_uses_changes(call, tmp_path):
    edits = [
        ("constants", "UNUSED = 1", "UNUSED = 2", (4321, False)),
        ("helpers", "return 'a'", "return 'b'", (4321, False)),
        ("constants", "STEP = 1", "STEP = 2", (4322, True)),
        ("helpers", "[10, 20]", "[10, 30]", (4332, True)),
        ("helpers", "extra=300", "extra=400", (4432, True)),
        ("helpers", "+ 4000", "+ 5000", (5432, True)),
        ("helpers", "+ 5000", "- 5000", (-4568, True)),
    ]
    for name, old, new, expected in edits:
        file = tmp_path / f"presorted_{name}.py"
        file.write_text(file.read_text().replace(old, new))
        assert call() == expected, new


def with_a_hole(content):
    middle = len(content) // 2
    return content[:middle] + bytes(64) + content[middle + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_a_miss_and_is_written_again(call, tmp_path, suffix):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    for damage in (lambda content: b"", lambda content: content[:-9], with_a_hole):
        file.write_bytes(damage(file.read_bytes()))
        assert call() == (4321, True)
        assert call() == (4321, False)


def test_a_file_that_an_earlier_version_of_the_kernel_left_is_a_miss(call, tmp_path):
    (file,) = tmp_path.rglob("*.nbc")
    earlier = file.read_bytes()
    (tmp_path / "presorted_constants.py").write_text("STEP = 2\n")
    assert call() == (4322, True)
    file.write_bytes(earlier)
    assert call() == (4322, True)


def kernels_that_were_used():
    """Name those that this process called, and those that are compiled into them."""
    called = [each for each in gc.get_objects() if type(each) in Dispatcher.__subclasses__()]
    parts = (part for each in called if each.signatures for part in kernel_cache.ingredients(each))
    return {f"{p.__module__}.{p.__name__}" for p in parts if isinstance(p, Dispatcher)}


@pytest.mark.slow
@pytest.mark.timeout(600)  # With an empty cache, it compiles them all.
def test_the_command_of_the_image_compiles_every_kernel():
    declared = set()
    for package in (presorted, presorted_worker):
        root = Path(package.__file__).parents[1]
        for file in (root / package.__name__).rglob("*.py"):
            module = ".".join(file.relative_to(root).with_suffix("").parts)
            names = re.findall(r"^@\w*kernel\ndef (\w+)", file.read_text("utf-8"), re.M)
            declared |= {f"{module}.{name}" for name in names}
    assert len(declared) > 60
    dockerfile = (Path(__file__).parents[2] / "Dockerfile").read_text()
    (module,) = re.findall(r"^RUN python -m (\S+)$", dockerfile, re.M)
    program = (
        "import runpy\n"
        f"runpy.run_module({module!r}, run_name='__main__')\n"
        f"print(*runpy.run_path({__file__!r})['kernels_that_were_used']())"
    )
    used = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert declared - set(used.split()) == set()
