"""Where the studies and catalogs that come with the package are."""

from pathlib import Path
from typing import Literal


def shipped_folder(name: Literal["graphs", "catalogs"]) -> Path:
    """The folder inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
