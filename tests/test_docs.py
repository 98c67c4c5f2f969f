import re
import runpy
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import matplotlib.pyplot as plt
import pytest
from doc_examples import cheap_fit, cheap_run, python_blocks

import pbhdask
from pbhdask.channels import CHANNELS
from pbhdask.registry import ENCOUNTER_MODELS, FAMILIES, FORMATIONS, HALO_MODELS, SUPPRESSIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW_PAGES = ("fit.md", "encounters.md", "extending.md")


def test_the_reference_is_what_the_code_gives():
    tool = runpy.run_path(str(ROOT / "tools" / "write_reference.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["page"](), "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
        if any(python_blocks(page))
    ],
)
def test_the_python_of_a_page_runs(page, small_run, client, tmp_path, monkeypatch):
    shutil.copytree(small_run, tmp_path / "runs" / "paper")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pbhdask, "run", cheap_run(client))
    monkeypatch.setattr(pbhdask, "fit", cheap_fit(client, monkeypatch))
    # A module of its own, which dataclasses can look up and Dask pickles by value, as a script's.
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    with ExitStack() as stack:
        stack.enter_context(patch.dict(CHANNELS))
        for registry in (ENCOUNTER_MODELS, FAMILIES, FORMATIONS, HALO_MODELS, SUPPRESSIONS):
            stack.enter_context(patch.dict(registry._entries))
        for block in python_blocks(page):
            exec(block, vars(script))
    plt.close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_run(script, small_run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), str(small_run)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or list(tmp_path.iterdir())
