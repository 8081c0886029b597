# Functions for the checks that install presorted in an environment of their own. Sourcing this file
# changes to the project's folder, and makes the folder $scratch, which is removed on exit.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
unset PYTHONDONTWRITEBYTECODE  # Nothing is compiled as it is installed, so imports must save that.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Usage: new_environment FOLDER [PYTHON]
new_environment() {
    "${2:-python3}" -m venv --without-pip "$1"
}

# Usage: [PIP_HOST=PYTHON] install_into FOLDER ARGUMENTS_OF_PIP...
install_into() {
    "${PIP_HOST:-python3}" -m pip --python "$1/bin/python" install --quiet --no-compile "${@:2}"
}

# Puts the packages of .venv on the environment's path, after its own. pip then installs only those
# whose versions differ. The checkout, which .venv holds as a link, does not come along.
borrow_packages() {
    local own
    own=$("$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    .venv/bin/python -c 'import importlib.metadata as m; print(m.distribution("pytest").locate_file(""))' \
        >"$own/borrowed.pth"
}

# Runs the golden values, the dataset tests and a queued job, or else the tests named after FOLDER.
run_core_tests() {
    local python=$1/bin/python
    shift
    [ $# != 0 ] || set -- tests/compatibility tests/dataset tests/queue/test_forms.py
    "$python" -m pytest --quiet --numprocesses 3 --dist worksteal "$@"
}
