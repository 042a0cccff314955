"""What the report shows is whole and right: on paper, on a phone, and with awkward problems."""

import logging

import numpy as np
import pytest
from PIL import Image

from bnb_ray import Choice, Problem, Real, analysis, problems
from bnb_ray.analysis.figures import fonts
from tests.analysis.browser import compared, hover, opened
from tests.analysis.folders import LINE, write_run
from tests.toys import solve

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_fits")]

# The width of A4 within the page's margins, in pixels.
A4 = 703
# Each text that sticks out of the chart or the page that it belongs to.
CUT = """() => {
  const printed = matchMedia("print").matches;
  const texts = ".panel text, main p, main code, main dd, .legend button";
  const elements = document.querySelectorAll(texts + (printed ? ", td, th, .main-svg" : ""));
  return Array.from(elements).filter((element) => {
    const box = element.getBoundingClientRect();
    const frame = element.matches("text") ? element.closest(".panel") : document.body;
    const { left, right, top, bottom } = frame.getBoundingClientRect();
    const beyond = [left - box.left, box.right - right, top - box.top, box.bottom - bottom];
    return box.width && Math.max(...beyond) > 2;
  }).map((element) => element.textContent);
}"""


@pytest.fixture
def page_only(monkeypatch):
    """The PNG and PDF figures take most of a report's time, and some tests never look at them."""
    monkeypatch.setattr("bnb_ray.analysis.report.outputs.save_chart", lambda *_: set())


def long(middle, end=""):
    return f"peak von Mises stress at the root of the {middle} flange under the worst gust{end}"


def report_of(problem, folder, **settings):
    solve(problem, out=folder, **{"evaluations": 200, "algorithm": "nsga2", **settings})
    return analysis.write_report(folder)


def long_named(count):
    names = [long("left"), long("right"), long("left", "2"), long("left", "3")][:count]
    options = [long("steel"), long("alloy"), long("steel", "2")]

    def model(v):
        shift = options.index(v[long("metal")])
        return {
            n: (v["x"] - k) ** 2 + 0.4 * (shift - 2 * k / (count - 1)) ** 2
            for k, n in enumerate(names)
        }

    variables = {"x": Real(0, count - 1), long("metal"): Choice(options)}
    return Problem(model, variables, minimize=names), names, options


def test_a_value_that_was_not_evaluated_adds_no_violation(tmp_path):
    problem = Problem(
        lambda v: {"mass": v["x"], "stress": 1.0},
        {"x": Real(320, 400)},
        minimize=["mass"],
        constraints={"width": (None, 300), "stress": (None, 2)},
        cheap=lambda v: {"width": v["x"]},
    )
    solve(problem, evaluations=50, start={"x": 320}, out=tmp_path)
    with opened(analysis.write_report(tmp_path)) as page:
        nearest = compared(page)
        assert (float(*nearest["Violation"]), nearest["stress"]) == (
            pytest.approx(20 / 300, rel=1e-4),
            ["not evaluated"],
        )
        assert page.get_by_role("row", name="stress - 2 not evaluated").count() == 1


def test_a_sweep_with_no_feasible_run_has_no_best(tmp_path):
    for algorithm in ("nsga2", "bnb"):
        write_run(tmp_path / algorithm, np.empty((0, 2)), algorithm=algorithm, status="infeasible")
    write_run(tmp_path / "other", problem="other")
    with opened(analysis.write_report(tmp_path)) as page:
        overview = page.locator("table").first.get_by_role("row", name="demo").text_content()
        assert "no group's median run is feasible" in overview
        assert "best group" not in page.locator("summary").text_content()


@pytest.mark.parametrize("algorithm", ["nsga2", "paper"])
@pytest.mark.usefixtures("page_only")
def test_convergence_has_recorded_points_at_every_scale(tmp_path, algorithm):
    report = report_of(problems.get("brake"), tmp_path, algorithm=algorithm, evaluations=3000)
    with opened(report) as page:
        for panel in page.locator("[data-chart=convergence] .panel").all():
            counts = np.array(panel.evaluate("panel => Array.from(panel._fullData[1].x)"))
            assert counts[0] < 100
            assert (counts[1:] / counts[:-1]).max() <= 4


def sweep_of(folder, seeds):
    """`bnb` lies on the true front, but in a cluster. `nsga2` is behind it, and evenly spread."""
    true = np.column_stack([np.linspace(0, 4, 41), np.linspace(4, 0, 41)])
    np.save(folder / "true.npy", true)
    for seed in range(seeds):
        clustered = true[[0, 1, 2, 3, 4, 5, 20, 40]] + 0.2 + 1e-3 * seed
        write_run(folder / f"b{seed}", clustered, seed=seed, real=True)
        even = np.add(LINE, 0.21 + 1e-3 * seed)
        write_run(folder / f"n{seed}", even, seed=seed, real=True, algorithm="nsga2")
    return analysis.write_report(folder, reference=folder / "true.npy")


@pytest.mark.usefixtures("page_only")
def test_a_sweep_says_what_its_figures_cannot_show(tmp_path):
    with opened(sweep_of(tmp_path, 3)) as page:
        text = page.locator("main").text_content()
    assert "Spread alone gives the IR of bnb its minus sign" in text
    assert "no difference can show, however large it is: run at least 5" in text
    assert "unclear (" not in text


@pytest.mark.parametrize("count", [2, 4])
def test_values_get_the_digits_that_tell_them_apart(tmp_path, count):
    steps = np.arange(1, 10)
    write_run(tmp_path / "run", np.column_stack([1000 + steps / 1e4, *[-steps] * (count - 1)]))
    wanted = [f"1000.000{step}" for step in steps]
    with opened(analysis.write_report(tmp_path / "run")) as page:
        cells = page.locator(".listing tbody td:nth-child(3)").all_text_contents()
        figure = page.locator("[data-chart=front]")
        assert cells == wanted
        assert f"f1: {wanted[0]}" in hover(figure, figure.locator(".point").first)
        if count > 3:
            assert {wanted[0], wanted[-1]} <= set(figure.locator("text").all_text_contents())
        else:
            ticks = figure.locator(".xtick text").all_text_contents()
            assert len(set(ticks)) == len(ticks) > 1


@pytest.mark.parametrize(("count", "width"), [(2, 1280), (2, 390), (3, 390), (4, 390)])
def test_long_names_are_whole_and_distinct(tmp_path, count, width):
    problem, names, options = long_named(count)
    with opened(report_of(problem, tmp_path), width) as page:
        figure = page.locator("[data-chart=front]")
        labels = figure.locator(".panel:visible").locator(".xtitle, .ytitle, .xtick")
        assert set(names) <= set(labels.all_text_contents())
        assert set(figure.locator(".legend button").all_text_contents()) == set(options)
        assert page.evaluate(CUT) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        note = "".join(hover(figure, figure.locator(".panel:visible .point").first))
        assert all(f"{name}:" in note for name in names)


def wide(limit):
    return Problem(
        lambda v: {"f": (v["x"] ** 2).sum(), "g": v["x"].sum()},
        {"x": Real(0.1, 1, size=45)},
        minimize=["f"],
        constraints={"g": (None, limit)},
    )


@pytest.mark.parametrize("limit", [99, 0])
@pytest.mark.usefixtures("page_only")
def test_all_of_45_variables_are_shown(tmp_path, limit):
    with opened(report_of(wide(limit), tmp_path, evaluations=60)) as page:
        assert {f"x[{k}]" for k in range(45)} <= compared(page).keys()


@pytest.mark.parametrize("problem", [problems.get("brake"), wide(99), long_named(3)[0]])
@pytest.mark.usefixtures("page_only")
def test_print_keeps_every_column_and_every_key(tmp_path, problem):
    with opened(report_of(problem, tmp_path)) as page:
        headings = page.locator(".listing th").all_text_contents()[1:]
        page.emulate_media(media="print")
        page.set_viewport_size({"width": A4, "height": 900})
        assert page.evaluate(CUT) == []
        assert page.locator(".paper tbody tr").first.locator("td:visible").count() == len(headings)
        keys = page.locator(".legend i")
        assert set(
            keys.evaluate_all("keys => keys.map((k) => getComputedStyle(k).printColorAdjust)")
        ) <= {"exact"}
        assert page.pdf(format="A4", print_background=False).startswith(b"%PDF")


def test_chinese_names_are_drawn_if_a_font_has_them_and_else_named(tmp_path, caplog, monkeypatch):
    def picture(name):
        run = write_run(tmp_path / f"{len(list(tmp_path.iterdir()))}", names=[name, "b"])
        with Image.open(analysis.write_report(run).parent / "figures/demo.front.png") as image:
            return image.tobytes()

    if fonts.families_for("质量重さ")[1]:
        pytest.skip("no font with Chinese and Japanese characters is installed")
    with caplog.at_level(logging.WARNING):
        assert picture("质量") != picture("重さ")
        assert not caplog.records
        monkeypatch.setattr(fonts, "_installed", list)
        picture("质量")
    assert "No installed font has the characters 质量" in caplog.text
