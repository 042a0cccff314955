"""The picture of the tutorial's report. It needs Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import cases
from tests.analysis.browser import opened

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
COMMANDS = (
    "bnb_ray.run problem=tube.yaml evaluations=100 workers=0 out=results/tube",
    "bnb_ray.analysis results/tube --tolerance root=0.5 --tolerance wall=5%",
)
WIDTH = 1100


def main(_cores: int) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = shutil.copytree(EXAMPLES, Path(temporary).resolve() / "examples") / "tube"
        for command in COMMANDS:
            subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, check=True)
        # The page's commands have absolute paths, and the temporary folder is of no interest.
        report = folder / "results/tube/report.html"
        report.write_text(report.read_text("utf-8").replace(f"{folder}/", ""), "utf-8")
        with opened(report, WIDTH) as page:
            page.evaluate("scrollTo(0, 0)")
            legend = page.locator(".legend").first.bounding_box()
            clip = {"x": 0, "y": 0, "width": WIDTH, "height": legend["y"] + legend["height"]}
            page.screenshot(path=cases.OUT / "report.png", full_page=True, clip=clip)
