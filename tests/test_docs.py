"""The Python examples in the manual and in docstrings run, and its links lead somewhere."""

import doctest
import importlib
import re
import shutil
from pathlib import Path

import pytest

from tests.processes import Program

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


# The tutorial's Python needs its commands, and so is run with those in test_examples.py.
SCRIPTS = [name for name in PAGES if BLOCK.search(text(name)) and name != "tutorial.md"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_pages_python_runs_as_one_script(name, tmp_path):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "page.py").write_text("\n".join(BLOCK.findall(text(name))), encoding="utf-8")
    with Program("page.py", cwd=tmp_path) as program:
        code, _, err = program.finish()
    assert code == 0, err


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_links_lead_somewhere(name):
    def leads(file, heading):
        target = PAGES[name].parent / file if file else PAGES[name]
        if not heading:
            return target.exists()
        titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
        return heading in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in titles
        ]

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", BLOCK.sub("", text(name)))
    assert [link for link in links if not leads(*link)] == []


@pytest.mark.parametrize(
    "module",
    [
        "bnb_ray.problem.problem",
        "bnb_ray.study.minimize",
        "bnb_ray.study.optimizer",
        "bnb_ray.study.evaluate",
        "bnb_ray.execution.programs.program",
    ],
)
def test_a_docstrings_example_runs(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert failed == 0 < attempted
