"""Excel workbooks as people save them."""

import datetime
import zipfile

import openpyxl
import pytest

from bnb_ray import Catalogue, InputError

EXPECTED = {"case": ["0603", "1206"], "maker": ["Acme", "Acme"], "watts": [0.1, 0.25]}


@pytest.fixture
def sheet():
    sheet = openpyxl.Workbook().active
    sheet.title = "Parts"
    for row in [list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]:
        sheet.append(row)
    return sheet


@pytest.fixture
def file(tmp_path):
    return tmp_path / "parts.xlsx"


def read(sheet, file, /, **options):
    if sheet is not None:
        sheet.parent.save(file)
    return {name: column.tolist() for name, column in Catalogue(file, **options).columns.items()}


def test_merged_title_offset_and_blank_rows(sheet, file):
    sheet.insert_rows(3)
    sheet.move_range("A1:C4", rows=3, cols=1)
    sheet["B1"] = "Resistors"
    sheet.merge_cells("B1:D2")
    assert read(sheet, file) == EXPECTED


def test_a_cell_merged_downwards_fills_its_rows(sheet, file):
    sheet.merge_cells("B2:B3")
    assert read(sheet, file) == EXPECTED


def test_zero_padded_numbers_are_designations(sheet, file):
    for place, value in (("A2", 603), ("A3", 1206)):
        sheet[place] = value
        sheet[place].number_format = "0000"
    assert read(sheet, file) == EXPECTED


def test_numbers_stored_as_text_and_stray_spaces(sheet, file):
    sheet["C2"], sheet["C1"], sheet["B2"] = " 0,1", "watts\n", "Acme\xa0"
    assert read(sheet, file) == EXPECTED


def test_formatting_far_from_the_table(sheet, file):
    sheet["XFD1048576"].number_format = "0.0"
    assert read(sheet, file) == EXPECTED


def test_a_formula_gives_its_saved_value(sheet, file):
    sheet["C3"] = "=C2*2.5"
    with pytest.raises(InputError, match="row 3: the formula in C3 has no saved value"):
        read(sheet, file)
    # openpyxl saves no values, so add the one that a spreadsheet program would.
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, part in parts.items():
            archive.writestr(
                name, part.replace(b"<v />", b"<v>0.25</v>").replace(b"<v></v>", b"<v>0.25</v>")
            )
    assert read(None, file) == EXPECTED


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (None, "is empty"),
        ("#REF!", "holds '#REF!'"),
        (datetime.date(2024, 5, 1), "holds '2024-05-01'"),
    ],
)
def test_a_stray_cell_is_named(sheet, file, value, cause):
    sheet["C3"] = value
    with pytest.raises(
        InputError, match=rf"parts\.xlsx, sheet 'Parts', row 3: column 'watts' {cause}"
    ):
        read(sheet, file)


def test_the_sheet_is_found_or_asked_for(sheet, file):
    workbook = sheet.parent
    workbook.create_sheet("Cover", 0)["A1"] = "Our parts"
    workbook.create_sheet("Empty")
    old = workbook.copy_worksheet(sheet)
    old.title, old["C2"], old.sheet_state = "Old", 9, "hidden"
    assert read(sheet, file) == EXPECTED
    old.sheet_state = "visible"
    with pytest.raises(InputError, match="sheets 'Parts', 'Old': choose one, like sheet='Parts'"):
        read(sheet, file)
    assert read(sheet, file, sheet="Old")["watts"] == [9, 0.25]
    assert read(sheet, file, sheet=1) == EXPECTED
    with pytest.raises(InputError, match="unknown sheet 'parts': did you mean 'Parts'"):
        read(sheet, file, sheet="parts")
