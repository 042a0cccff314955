"""Catalogues from DataFrames, dicts and Parquet; labels, paths and limits."""

import decimal
import io
import runpy

import numpy as np
import pandas as pd
import pytest

from bnb_ray import Catalogue, InputError
from bnb_ray.problem.tables import layout as tables

BOLTS = {"size": ["M4", "M6"], "area": [8.78, 20.1], "count": [4, 12], "stocked": [True, False]}


def cells(catalogue):
    return {name: column.tolist() for name, column in catalogue.columns.items()}


def parquet(frame, folder):
    frame.to_parquet(folder / "bolts.parquet")
    return folder / "bolts.parquet"


@pytest.mark.parametrize(
    "make",
    [
        lambda frame, folder: BOLTS,
        lambda frame, folder: {name: np.array(values) for name, values in BOLTS.items()},
        lambda frame, folder: dict(frame.items()),
        lambda frame, folder: frame,
        lambda frame, folder: frame.astype(object),
        lambda frame, folder: frame.convert_dtypes(),
        lambda frame, folder: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame, folder: frame.astype({"size": "category", "count": "uint8"}),
        lambda frame, folder: frame.assign(area=[decimal.Decimal("8.78"), decimal.Decimal("20.1")]),
        lambda frame, folder: frame.set_index("size"),
        lambda frame, folder: frame.set_index("size", drop=False),
        lambda frame, folder: frame.set_axis([7, 3]),
        lambda frame, folder: frame.rename(columns={"area": " area "}).replace("M4", " M4"),
        lambda frame, folder: pd.read_csv(io.StringIO(frame.to_csv())),
        parquet,
        lambda frame, folder: parquet(frame.set_index("size"), folder),
    ],
)
def test_every_source_gives_plain_typed_arrays(make, tmp_path):
    catalogue = Catalogue(make(pd.DataFrame(BOLTS), tmp_path))
    assert (catalogue.label, len(catalogue), cells(catalogue)) == ("size", 2, BOLTS)
    assert [str(column.dtype) for column in catalogue.columns.values()] == [
        "<U2",
        "float64",
        "int64",
        "bool",
    ]
    assert all(type(column) is np.ndarray for column in catalogue.columns.values())


def test_later_changes_to_the_source_do_not_reach_the_catalogue():
    area = np.array([1.0, 2.0])
    catalogue = Catalogue({"area": area})
    area[0] = 9
    assert cells(catalogue) == {"area": [1.0, 2.0]}


@pytest.mark.parametrize(
    ("source", "labels"),
    [
        ({"d": [4, 6], "bolt": ["M4", "M6"]}, ["M4", "M6"]),
        ({"d": [4, 6], "note": ["a", "b"], "Part No.": ["P1", "P2"]}, ["P1", "P2"]),
        ({"steel": ["S235", "S235"], "profile": ["I80", "I100"]}, ["I80", "I100"]),
        ({"designation": [6204, 6205], "seal": ["Z", "RS"]}, [6204, 6205]),
        ({"id": [1, 2], "d": [4.5, 6.0]}, [4.5, 6.0]),
        ({"index": [7, 3], "d": [4, 6]}, [4, 6]),
        ({"module": [1, 2], "price": [4, 6]}, [1, 2]),
        ({"code": ["0603", "1206"], "watts": [0.1, 0.25]}, ["0603", "1206"]),
        ({"case": ["1206", "1210"], "watts": [0.25, 0.5]}, ["1206", "1210"]),
        (
            {"size": ["M8", "M8", "M10"], "grade": [8.8, 10.9, 8.8], "mass": [1, 2, 3]},
            ["M8 / 8.8", "M8 / 10.9", "M10 / 8.8"],
        ),
        ({"b": [10, 10, 20], "h": [1, 2, 1]}, ["10 / 1", "10 / 2", "20 / 1"]),
        (pd.DataFrame({"note": ["a", "b"]}, index=["M4", "M6"]), ["M4", "M6"]),
        (pd.DataFrame({"n": [6204, 6205], "note": ["a", "b"]}).set_index("n"), [6204, 6205]),
        (
            pd.DataFrame({"a": ["x", "x"], "b": [1, 2], "c": [5, 6]}).set_index(["a", "b"]),
            ["x / 1", "x / 2"],
        ),
    ],
)
def test_default_label(source, labels):
    catalogue = Catalogue(source)
    assert cells(catalogue)[catalogue.label] == labels


def test_a_numeric_label_stays_a_number_for_the_model():
    catalogue = Catalogue(BOLTS, label="area")
    assert (catalogue.label, cells(catalogue)) == ("area", BOLTS)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (BOLTS, {"label": "sise"}, "unknown column 'sise': did you mean 'size'"),
        (BOLTS, {"text": ["aera"]}, "unknown column 'aera'"),
        (BOLTS, {"sheet": "a"}, "sheet='a' does not apply"),
        (BOLTS, {"decimal": ";"}, "decimal=';'"),
        (BOLTS, {"delimiter": ";;"}, "one character"),
        ({}, {}, "is empty"),
        (pd.DataFrame(BOLTS).iloc[:0], {}, "is empty"),
        (["M4", "M6"], {}, "not list: .* Choice"),
        ({"a": 1}, {}, "column 'a' is int"),
        ({"a": [1], "b": [1, 2]}, {}, "'a' has 1, 'b' has 2"),
        (pd.DataFrame([[1, 2]], columns=["a", "a "]), {}, "2 columns are named 'a'"),
        ({"n": ["a", "a"], "d": [1, 2]}, {"label": "n"}, "row 1 .*'a' is in column 'n' twice"),
        ({"n": ["a", None], "d": [1, 2]}, {}, "row 1 .*the label, column 'n', is empty"),
        ({"n": ["a", "a"], "d": [1, 1]}, {}, "row 1 .*repeats an earlier row"),
        ({**BOLTS, "area": [1.5, None]}, {}, r"row 1 \(counting from 0\): column 'area' is empty"),
        ({**BOLTS, "area": np.array([1.5, np.inf])}, {}, "column 'area' holds inf"),
        ({**BOLTS, "area": [1.5, "ask"]}, {}, "column 'area' holds 'ask'"),
        ({**BOLTS, "area": ["1.5", "ask"]}, {}, "column 'area' holds 'ask'"),
        ({**BOLTS, "stocked": [True, None]}, {}, "column 'stocked' is empty; enter true or false"),
        (pd.DataFrame({**BOLTS, "area": [np.nan, 2]}), {}, "row 0 .*column 'area' is empty"),
        (pd.DataFrame({**BOLTS, "count": pd.array([1, None])}), {}, "column 'count' is empty"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(InputError, match=message):
        Catalogue(source, **options)


def test_size_limits(tmp_path):
    with pytest.raises(InputError, match=r"1,000,001 rows, and .* limit is 1,000,000"):
        Catalogue({"d": range(tables.MOST_ROWS + 1)})
    with pytest.raises(InputError, match="1,001 columns"):
        Catalogue(pd.DataFrame(np.ones((1, tables.MOST_COLUMNS + 1))))
    file = tmp_path / "long.csv"
    file.write_text("d\n" + "1\n" * 1_100_000)
    with pytest.raises(InputError, match=r"long\.csv has 1,100,000 rows"):
        Catalogue(file)
    with file.open("wb") as sparse:
        sparse.truncate(tables.MOST_BYTES + 1)
    with pytest.raises(InputError, match="bytes"):
        Catalogue(file)


def test_a_relative_path_is_found_here_or_beside_the_caller(tmp_path, monkeypatch):
    script = tmp_path / "model" / "joint.py"
    script.parent.mkdir()
    script.write_text("from bnb_ray import Catalogue\nbolts = Catalogue('bolts.csv')")
    monkeypatch.chdir(tmp_path)

    def sizes():
        return cells(runpy.run_path(str(script))["bolts"])["size"]

    with pytest.raises(InputError, match=r"no file .*bolts\.csv or .*model.bolts\.csv"):
        sizes()
    (script.parent / "bolts.csv").write_text("size\nM4\n")
    assert sizes() == ["M4"]
    (tmp_path / "bolts.csv").write_text("size\nM6\n")
    with pytest.raises(InputError, match="which differ: give its full path"):
        sizes()
    (script.parent / "bolts.csv").unlink()
    assert sizes() == ["M6"]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"PAR1 and no more", "damaged Parquet"),
        (b"PK\x03\x04 and no more", "damaged or not an Excel workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or encrypted Excel"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a table"),
        (b"", "is empty"),
    ],
)
def test_files_that_are_no_table(tmp_path, contents, message):
    (tmp_path / "parts").write_bytes(contents)
    with pytest.raises(InputError, match=f"parts .*{message}"):
        Catalogue(tmp_path / "parts")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="give a file that can be read"):
        Catalogue(tmp_path)


@pytest.mark.parametrize(
    "dates",
    [
        ["2024-01-05", "2024-02-11"],
        ["05.01.2024", "11.02.2024"],
        ["1/5/24 9:30", "2/11/24 14:00"],
        ["5 Jan 2024", "Feb 11, 2024"],
        pd.to_datetime(["2024-01-05", "2024-02-11"]),
    ],
)
@pytest.mark.parametrize("heading", ["name", "bolt"])
def test_a_column_of_dates_is_not_the_label_where_there_is_a_better_one(dates, heading):
    table = pd.DataFrame({"quoted": dates, heading: ["M6", "M8"], "area": [20.1, 36.6]})
    assert Catalogue(table).label == heading
    assert Catalogue(table.drop(columns=heading)).label == "quoted"
