"""The grammar, the library of units and the example models, which ship with the package."""

from pathlib import Path

LEVELS = ("flows", "components", "energy")  # The library's levels of detail. Each is a file in it.


def data_folder(name: str) -> Path:
    """The folder `grammar`, `library` or `models`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
