"""The Python examples in the manual and in docstrings run, and its links lead somewhere."""

import doctest
import importlib
import re
import shutil
from pathlib import Path

import pytest

from tests.processes import Program

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if BLOCK.search(text(name))])
def test_a_pages_python_runs_as_one_script(name, tmp_path):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "page.py").write_text("\n".join(BLOCK.findall(text(name))), encoding="utf-8")
    with Program("page.py", cwd=tmp_path) as program:
        code, _, err = program.finish()
    assert code == 0, err


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", text(name)))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


@pytest.mark.parametrize(
    "module", ["bnb_ray.problem.problem", "bnb_ray.runtime.minimize", "bnb_ray.runtime.optimizer"]
)
def test_a_docstrings_example_runs(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert failed == 0 < attempted
