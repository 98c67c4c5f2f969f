"""Run each study of graphs/catalogs/, and pack its cube into catalogs/."""

import sys
import tempfile
from pathlib import Path

import pbhdask
from pbhdask.store.catalog import save_catalog
from pbhdask.study.load import parse_settings

ROOT = Path(__file__).parents[1]


def main(settings: list[str]) -> None:
    for study in sorted((ROOT / "graphs" / "catalogs").glob("*.toml")):
        # A new folder, since an old one would keep the tallies of older code.
        with tempfile.TemporaryDirectory() as out:
            cube = pbhdask.run(study, out, overrides=parse_settings(settings))
        save_catalog(ROOT / "catalogs" / f"{study.stem}.nc", cube)


if __name__ == "__main__":
    main(sys.argv[1:])
