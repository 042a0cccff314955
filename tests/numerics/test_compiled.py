import pytest

from tests.processes import Program

KERNEL = """
import parts
from bnb_ray.numerics.compiled import kernel
from parts import OFFSET, doubled

@kernel("f8(f8)")
def total(x):
    return doubled(x) + OFFSET + parts.nothing()
"""
PARTS = """
from bnb_ray.numerics.compiled import helper
OFFSET, FACTOR = 10, 2

@helper
def doubled(x):
    return FACTOR * x

@helper
def nothing():
    return 0
"""
REPORT = "from whole import total; print(total(1.0), len(total.compile().stats.cache_hits))"


@pytest.mark.parametrize(
    ("old", "new", "result"),
    [("* x", "* x * 4", 18), ("10, 2", "20, 3", 23), ("return 0", "return 100", 112)],
)
@pytest.mark.slow
def test_a_kernels_cache_follows_its_helpers_in_other_files(old, new, result, tmp_path):
    def run(parts):
        (tmp_path / "parts.py").write_text(parts)
        with Program("-Bc", REPORT, cwd=tmp_path) as program:
            _, out, err = program.finish()
        assert not err
        return [float(word) for word in out.split()]

    (tmp_path / "whole.py").write_text(KERNEL)
    assert run(PARTS) == [12, 0]
    assert run(PARTS.replace(old, new)) == [result, 0]
    assert run(PARTS + "# Nothing that is compiled has changed.") == [12, 1]
