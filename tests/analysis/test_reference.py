import io

import numpy as np
import pandas as pd
import pytest

from bnb_ray import InputError, analysis
from tests.analysis.folders import write_run

# The last is dominated, since gain is maximised.
POINTS = pd.DataFrame({"cost": [0.0, 2.5, 5.0, 4.0], "gain": [1.0, 7.5, 9.0, 2.0]})
CSV = POINTS.to_csv(index=False)


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


@pytest.fixture
def score(tmp_path):
    run = write_run(
        tmp_path / "run", [[0, 1], [3, 7.5], [5, 9]], names=["cost", "gain"], maximised=["gain"]
    )

    def against(name, content):
        (tmp_path / name).write_bytes(content)
        return analysis.score_runs(run, reference=tmp_path / name).iloc[0]

    return against


FILES = {
    "plain.csv": CSV.encode(),
    "reordered.csv": POINTS[["gain", "cost"]].assign(remark="x").to_csv().encode(),
    "capitals.csv": CSV.upper().encode(),
    "marked.csv": CSV.encode("utf-8-sig"),
    "wide.txt": CSV.replace(",", "\t").encode("utf-16"),
    "german.csv": ("Front\r\n\r\n" + CSV.replace(",", ";").replace(".", ",")).encode(),
    "front.parquet": written(POINTS.to_parquet),
    "front.xlsx": written(lambda stream: POINTS.to_excel(stream, index=False)),
    "front.npy": written(lambda stream: np.save(stream, POINTS.to_numpy())),
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_of_a_reference_file_gives_the_same_scores(score, name):
    row = score(name, FILES[name])
    assert row["reference"] == "file"
    assert row[["purity", "epsilon", "igd"]].tolist() == pytest.approx([2 / 3, 0.1, 0.5 / 3])


BAD_FILES = {
    "has no column 'gain', only cost, yield": ("a.csv", b"cost,yield\n1,2\n"),
    "row 3: column 'gain' is empty; give a UTF-8 table": ("a.csv", b"cost,gain\n1,2\n3,\n4,5\n"),
    "numbers where the column names should be; give": ("a.csv", b"1,2\n3,4\n"),
    "column 'cost' is not numbers": ("a.csv", b"cost,gain\nlow,2\nhigh,3\n"),
    "is empty": ("a.csv", b""),
    "cannot be read": ("a.npy", b"cost,gain"),
    r"shape \(2, 4\): give numbers of shape \(points, 2\)": (
        "a.npy",
        written(lambda s: np.save(s, POINTS.T)),
    ),
    "Object arrays cannot be loaded": ("a.npy", written(lambda s: np.save(s, np.array([{}])))),
    "'gain' of point 1 is empty, NaN or infinite": (
        "a.npy",
        written(lambda s: np.save(s, [[1, np.inf]])),
    ),
    "holds no point": ("a.npy", written(lambda s: np.save(s, np.empty((0, 2))))),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_reference_file_is_refused(score, message):
    with pytest.raises(InputError, match=f"^--reference .*{message}"):
        score(*BAD_FILES[message])


def test_one_file_cannot_serve_two_problems(tmp_path):
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", problem="other")
    with pytest.raises(
        InputError, match=r"fits one problem, but the folders hold 2 \(demo, other\)"
    ):
        analysis.compare(tmp_path, reference="front.csv")
    with pytest.raises(InputError, match=r"--reference front\.csv: no such file"):
        analysis.compare(tmp_path / "a", reference="front.csv")


def test_a_user_s_problem_named_like_a_built_in_one_has_no_true_front(tmp_path):
    assert analysis.compare(write_run(tmp_path / "a", problem="gear"))["reference"].item() == "none"
