"""CSV and TSV files as people save them."""

import pytest

from bnb_ray import Catalogue, InputError
from bnb_ray.problem.tables.sheet import Sheet

CLEAN = """\
size,case,finish,area,count
M4,0603,grün,8.78,4
M6,0805,5 µm zinc,1250.5,1500
M8,1206,bare,-0.125,7
"""
EXPECTED = {
    "size": ["M4", "M6", "M8"],
    "case": ["0603", "0805", "1206"],
    "finish": ["grün", "5 µm zinc", "bare"],
    "area": [8.78, 1250.5, -0.125],
    "count": [4, 1500, 7],
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *LINES = CLEAN.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(contents, **options):
        file = tmp_path / "parts.csv"
        file.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        columns = Catalogue(file, **options).columns
        return {name: column.tolist() for name, column in columns.items()}

    return read


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "big-endian utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "German Excel": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "semicolons, decimal points": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "tabs, decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "sep line": "sep=;\n" + GERMAN,
    "thousands points": GERMAN.replace("1250", "1.250").replace("1500", "1.500"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"').replace("1500", '"1,500"'),
    "thousands spaces": GERMAN.replace("1250", "1\u202f250").replace("1500", "1'500"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("8.78", "\uff18\uff0e\uff17\uff18"),
    "currency and percent": CLEAN.replace("8.78", "$8.78").replace("-0.125", "-12.5%"),
    "protected zeros": CLEAN.replace("0603", '="0603"'),
    "title": "Bolts\n" + CLEAN,
    "padded title": "Bolts,,,,\n,,,,\n" + CLEAN,
    "titles with commas": "Bolts, metric\nRevision 3, May\n" + GERMAN,
    "key and value lines": "Supplier,Acme\nRevision,3\nPages,2\nYear,2024\n\n" + CLEAN,
    "title as wide as the table": "Bolts, metric, zinc, coarse, loose\n\n" + CLEAN,
    "group headings": ",,,Figures,\n" + CLEAN,
    "comments": "# one, two, three, four, five\n" + CLEAN.replace("M8", "# rare, costly\nM8"),
    "units row": "\n".join([HEADER, ",,,mm2,pieces", *LINES]),
    "footnote": CLEAN + "\nSource: the supplier\n",
    "repeated header": CLEAN.replace("M8", f"{HEADER}\nM8"),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0").replace("\n", " \n "),
    "tab after each comma": CLEAN.replace(",", ",\t"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "empty first column": "\n".join(f",{line}" for line in [HEADER, *LINES]),
    "pandas row numbers": "\n".join([f",{HEADER}", *(f"{n},{x}" for n, x in enumerate(LINES))]),
}


@pytest.mark.parametrize("form", SAME)
def test_same_as_the_clean_file(read, form):
    columns = read(SAME[form])
    assert list(columns.items()) == list(EXPECTED.items())
    assert type(columns["count"][0]) is int


@pytest.mark.parametrize(
    ("contents", "options", "column", "expected"),
    [
        ("part,r\n1E5,1\nNA,2\n", {}, "part", ["1E5", "NA"]),
        ("steel,r\n1E5,1\nNA,2\n", {}, "steel", ["1E5", "NA"]),
        ("steel,r\n1E5,1\n2E5,2\nX7,3\n", {}, "steel", ["1E5", "2E5", "X7"]),
        ("r,steel\n1,1E5\n2,2E5\n", {"label": "steel"}, "steel", ["1E5", "2E5"]),
        ("steel,E\na,1E5\nb,2E5\n", {}, "E", [1e5, 2e5]),
        ("name,r\n1.1,1\n1.10,2\n", {}, "name", ["1.1", "1.10"]),
        (
            "designation,r\n6204,1\n6205,2\n6205-2RS,3\n",
            {},
            "designation",
            ["6204", "6205", "6205-2RS"],
        ),
        ("pipe,ID\na,10.5\nb,12\n", {}, "ID", [10.5, 12]),
        ("screw,d\n#8,4.2\n#10,4.8\n", {}, "screw", ["#8", "#10"]),
        ('pipe,d\n1/2",12.7\n3/4",19.05\n', {}, "pipe", ['1/2"', '3/4"']),
        ("n,serial\na,12345678901234567890\n", {}, "serial", ["12345678901234567890"]),
        ("n,grade\na,8.8\nb,A2\n", {"text": "grade"}, "grade", ["8.8", "A2"]),
        ("n,case\na,1206\nb,SOT23\nc,TO220\n", {}, "case", ["1206", "SOT23", "TO220"]),
        ("n,d,note\na,1,\nb,2,\nc,3,rare\n", {}, "note", ["", "", "rare"]),
        ("n,tags\na,x;y\nb,x;z\n", {}, "tags", ["x;y", "x;z"]),
        ('n,"mass\n(kg)"\na,1\nb,2\n', {}, "mass (kg)", [1, 2]),
        ("n;mass, kg\na;1,5\nb;2,5\n", {}, "mass, kg", [1.5, 2.5]),
        ("n,stock\na,TRUE\nb,false\n", {}, "stock", [True, False]),
        (",d\nM4,4\nM6,6\n", {}, "label", ["M4", "M6"]),
        ("d\n1,5\n2\n2,5\n", {}, "d", [1.5, 2, 2.5]),
        ("Wire gauges\nd\n\n1.5\n2\n", {"header": 2}, "d", [1.5, 2]),
        ("n,d\na,1.250\n", {}, "d", [1.25]),
        ("n;d\na;1,250\n", {}, "d", [1.25]),
        ("n;d\na;1.250\n", {"decimal": ","}, "d", [1250]),
        ("n;d\na;1.250\n", {"decimal": "."}, "d", [1.25]),
        ("n,10,20\na,1,2\n", {"header": 1}, "20", [2]),
        ("n d\na 1\nb 2\n", {"delimiter": " "}, "d", [1, 2]),
        ("n,d\nшип,1\n".encode("cp1251"), {"encoding": "cp1251"}, "n", ["шип"]),
        ("n,mm²\nØ8 90°,1\n".encode("cp1252"), {}, "n", ["Ø8 90°"]),
    ],
)
def test_column(read, contents, options, column, expected):
    assert read(contents, **options)[column] == expected


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        *(
            (CLEAN.replace("1250.5", stray), "row 3: column 'area' holds .*text=\\['area'\\]")
            for stray in ("ask", "n/a", "NaN", "inf", "-", "#DIV/0!", "12 mm", "1O.5", "1e999")
        ),
        (CLEAN.replace("1250.5", ""), "row 3: column 'area' is empty"),
        ("Title\n\n" + CLEAN.replace(",1500", ""), "row 5: column 'count' is empty"),
        ("n,d\na,ask\nb,ask\nc,2\nd,soon\n", "row 2: column 'd' holds 'ask'"),
        ("d,r\n4,1\nsix,2\n8,3\n", "row 3: column 'd' holds 'six'"),
        ("n,d\na,10 mm\nb,12 mm\n", "row 2: .*'10 mm', which is not a number without a unit"),
        ("n;d\na;1,5\nb;2,5\nc;3.5\n", "row 4: .*'3.5', which is not a number with the decimal"),
        ("n;d\na;950\nb;1.250\n", "row 3: '1.250' in column 'd' could be 1.25 or 1250; .*decimal="),
        ('n,d\na,"1,250"\n', "row 2: '1,250' in column 'd' could be 1250 or 1.25"),
        ("steel,r\n1E5,1\n2E5,2\n", "row 2: '1E5' .*label='steel'"),
        (CLEAN.replace("1250.5", "1250,5"), "row 3: '1500' is in column 6, which has no name"),
        (CLEAN.replace("finish", ""), "row 1: 4 column names, but row 2 has 5 cells"),
        (CLEAN.replace("count", "area"), "row 1: 2 columns are named 'area'"),
        ("\n".join(LINES), "row 1: numbers where the column names should be"),
        (HEADER, "row 1: no rows follow the header"),
        (CLEAN + "Total,,,1259,1511\n", "row 5: this is a total"),
        (CLEAN + "M10\n", "row 5: column 'area' is empty"),
        (CLEAN.replace("M6", '"M6'), "row 3: a quote"),
        ('n,d\n"a,1\nb",2\n"c,3\nd,4\n', "row 2: a quote"),
        ("n,d\na,1\nшип,2\n".encode("cp1251"), "row 3: .*encoding='cp1252' if 'øèï' is right"),
        ("n,d\nmłot,1\n".encode("cp1250"), "row 2: .*code page is unclear"),
        (CLEAN.encode("utf-16")[:-1], "row 4: this is not valid utf-16"),
    ],
)
def test_refusal_names_file_row_and_cause(read, contents, message):
    with pytest.raises(InputError, match=rf"parts\.csv, {message}") as error:
        read(contents)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, "encoding='klingon' is unknown"),
        ({"header": 0}, "header=0 is no filled row; count rows from 1"),
        ({"sheet": 0}, "sheet=0 does not apply"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_named_columns_of_a_table_whose_rows_repeat(tmp_path):
    file = tmp_path / "designs.csv"
    file.write_text("x;kind;note\n1,5;1E5;1\n1,5;1E5;ask\n")
    sheet = Sheet("start", file, ())
    assert (sheet.cells("x"), sheet.cells("kind", text=True)) == ([1.5, 1.5], ["1E5", "1E5"])
