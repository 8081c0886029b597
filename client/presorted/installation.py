"""The difference between the light client and the whole product, and what the former lacks.

Both packages hold the same files, so only pip's record tells them apart. Trying an import would
take a broken installation for a light one, and would trust any NumPy that happens to be there.
"""

from functools import cache

from presorted_worker.spec.errors import InputError

FULL, LIGHT = "presorted", "presorted-client"


@cache
def package() -> str:
    """Return the name of the installed package. If both are there, the full one counts."""
    from importlib.metadata import distributions  # `--help` need not pay for this import.

    for name in (FULL, LIGHT):
        if any(distributions(name=name)):
            return name
    return FULL


def is_light() -> bool:
    return package() == LIGHT


def needs_full(what: str) -> InputError:
    return InputError(
        f"{what} needs the full package, and this is {LIGHT}: "
        f"pip uninstall {LIGHT}, then in a clone of its repository, pip install ."
    )


def require_full(what: str) -> None:
    if is_light():
        raise needs_full(what)


def stand_in(name: str) -> type:
    """Return what the light client has in place of a function or a class that it cannot offer.

    It fails only when it is called, so that `help`, `import *` and annotations still work.
    """

    def refuse(*_arguments: object, **_options: object) -> None:
        raise needs_full(f"presorted.{name}")

    return type(name, (), {"__new__": refuse, "__doc__": str(needs_full("This"))})
