import sys
import textwrap

import pytest

from bnb_ray.problem import user_modules


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes source files under a fresh working folder, and forgets their modules afterwards."""

    def write(name, source):
        file = tmp_path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(textwrap.dedent(source))
        return file

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield write
    user_modules.import_from([])
