"""What pyproject.toml promises is what CI installs."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

PROJECT = Path(__file__).parents[1]


def declared(folder):
    return tomllib.loads((PROJECT / folder / "pyproject.toml").read_text())["project"]


def test_the_light_client_is_the_same_release_with_fewer_dependencies():
    full, light = declared("."), declared("client")
    for key in ("version", "license", "requires-python", "scripts"):
        assert light[key] == full[key]
    assert set(light["dependencies"]) < set(full["dependencies"])
    assert light["optional-dependencies"].items() <= full["optional-dependencies"].items()


def test_each_lower_bound_is_the_version_that_ci_tries():
    project = declared(".")
    extras = project["optional-dependencies"]
    lines = (PROJECT / ".ci/lowest.txt").read_text().splitlines()
    pins = (line.split("==") for line in lines if "==" in line)
    lowest = {canonicalize_name(name): Version(version) for name, version in pins}
    for needed in map(Requirement, project["dependencies"] + extras["excel"] + extras["plot"]):
        bounds = [Version(each.version) for each in needed.specifier if each.operator == ">="]
        assert bounds == [lowest.get(canonicalize_name(needed.name))], needed
