"""Well files as people save them: the clean file's numbers, or the line and the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shared

from ratio_uq.case.tables import wells
from ratio_uq.case.tables.wells import read_covariance, read_wells
from ratio_uq.runtime.text import MAX_BYTES

CLEAN = "x,y,value\n0.25,0.5,1234.5\n0.75,-0.125,2\n"
TABLE = [[0.25, 0.5, 1234.5], [0.75, -0.125, 2.0]]
ACCENTED = "Brunnen,x,y,value\nMühle,0.25,0.5,1234.5\nCafé €,0.75,-0.125,2\n"

SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "bars": "| x | y | value |\n|---|---|---|\n| 0.25 | 0.5 | 1234.5 |\n| 0.75 | -0.125 | 2 |\n",
    "aligned": "Well name     x       y   value\nOld mill   0.25     0.5  1234.5\nW2         0.75  -0.125 2\n",
    "aligned with tabs": "x\t\ty\t\tvalue\n0.25000000\t0.5\t\t1234.5\n0.75\t\t-0.125\t\t2\n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'x,y,value\n"0,25","0,5","1234,5"\n"0,75","-0,125",2\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "German thousands": "x;y;value\n0,25;0,5;1.234,5\n0,75;-0,125;2\n",
    "French thousands": "x;y;value\n0,25;0,5;1\u202f234,5\n0,75;−0,125;2,000\n",
    "exponents": "x,y,value\n2.5E-01,.5,1.2345D+03\n+0.75,-125e-3,2.\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "header case and padding": CLEAN.replace("x,y,value", ' X , "Y",  Value\xa0'),
    "header units": CLEAN.replace("x,y,value", "x (m),y (m),Value [m]"),
    "title": "Survey of 3 May, 2024\nx y and value of the wells\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": '# x,y,value\nx,y,value\n# a "note\n0.25,0.5,1234.5 # good\n#0.1,0.1,7\n\n,,\n0.75,-0.125,2',
    "header in a comment": "# " + CLEAN.replace(",", " "),
    "order": "value,y,x\n1234.5,0.5,0.25\n2,-0.125,0.75\n",
    "index": ",x,y,value\n0,0.25,0.5,1234.5\n1,0.75,-0.125,2\n",
    "numbered wells": "#,x,y,value\n#1,0.25,0.5,1234.5\n#2,0.75,-0.125,2\n",
    "remarks": 'x,y,value,note\n0.25,0.5,1234.5,"dry,\nthen ""wet"""\n0.75,-0.125,2\n',
    "unquoted remark": 'x y value note\n0.25 0.5 1234.5 by the mill\n0.75 -0.125 2 6" pipe\n',
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "joined files": "x,y,value\n0.25,0.5,1234.5\n\ufeffx,y,value\n0.75,-0.125,2\n",
}

REFUSED = [
    ("", "no header"),
    ("0.25,0.5,1\n", "no header"),
    ("x,y,value\n", "no rows"),
    ("Title\nx,y,head\n1,2,3\n", "line 2: no column 'value' among 'x', 'y', 'head'"),
    ("x,y,value,Value\n1,2,3,4\n", "line 1: more than one column"),
    ("1,2,3\n" + CLEAN, "line 1: a row of numbers stands above"),
    ("x,y,value\nm,m,m\n1,2,3\n", "line 2: .* units"),
    (CLEAN + "1,2,\n", "line 4, column 'value': the value is missing"),
    (CLEAN + "1,NaN,3\n", "line 4, column 'y': the value is missing"),
    (CLEAN + "#N/A,2,3\n", "line 4, column 'x': the value is missing"),
    (CLEAN + "#DIV/0!,2,3\n", "line 4, column 'x': .* not a number"),
    (CLEAN + "1,2,<0.1\n", "line 4, column 'value': '<0.1' is not a number"),
    (CLEAN + "1,2,3²\n", "line 4, .* not a number"),
    (CLEAN + "1,2,1_0\n", "line 4, .* not a number"),
    (CLEAN + "1,2,1e999\n", "line 4, .* too large"),
    (CLEAN + "1,2,-9999\n", "line 4, column 'value': -9999 looks like a code"),
    (CLEAN + "1,2,-999.25\n", "line 4, .* code"),
    (CLEAN + "1,2,1.70141e38\n", "line 4, .* code"),
    ("x,y,value\n1,2,3\n2,3,4\n3,4,-99\n", "line 4, .* code"),
    (CLEAN + "1,2\n", "line 4: 2 cells"),
    ("x,y,value\n0,25,0,5,1,5\n", "line 2: 6 cells.* decimal commas"),
    ("x,y,value,note\n1,2,3,5,good\n", "line 2: 5 cells"),
    ("x,y,value,note\n1,2,-700,\n3,4,-1,250,\n", "line 3: 5 cells"),
    ("x y value depth\n1 2 3 40\n1 3 40\n", "line 3: 3 cells"),
    ("x\ty\tvalue\tdepth\n1\t\t3\t40\n", "line 2, column 'y': the value is missing"),
    ("x;y;value\n1;2;1,250\n", "line 2, column 'value': '1,250' could be 1.25 or 1250"),
    ("x;y;value\n0,5;2;1.250\n", "line 2, column 'value': '1.250' could be"),
    ('x,y,value,note\n1,2,3,"open\n4,5,6,shut"\n', "line 2: a double quote"),
    ('x,y,value,note\n1,2,3,"open\n', "line 2: a double quote"),
    ("id,x,y,value\nA,1,2,3\n#7,4,5,6\n", "line 3: '#7' could name a well"),
    ("id,x,y,value\nA,1,2,3\nTotal,1,2,3\n", "line 3: 'Total' is not a well"),
    ("x,y,value,sd\n1,2,3,0.1\n1,2,3,0\n", "line 3, column 'sd': .* positive"),
    (b"PK\x03\x04\x14", "workbook"),
    (b"\x89PNG\0\0\0\0\0\0", "not text"),
]


@pytest.fixture
def read(tmp_path):
    def read(content, dimension=2, **options):
        (tmp_path / "w.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_wells(tmp_path / "w.csv", "xyz"[:dimension], **options)

    return read


def table_of(found):
    return np.column_stack([found.points, found.values]).tolist()


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_numbers(read, form):
    assert table_of(read(SAME[form])) == TABLE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_each_encoding_gives_the_clean_numbers(read, encoding):
    assert table_of(read(ACCENTED.replace("\n", "\r\n").encode(encoding))) == TABLE


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_a_doubtful_file_is_refused_with_line_and_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"w\.csv.*{message}"):
        read(content)


@given(
    st.lists(st.tuples(*[st.floats(-90, 90)] * 3), min_size=1, max_size=5),
    st.sampled_from([";", "\t", " ", "   "]),
    st.sampled_from(".,"),
    st.permutations(range(3)),
)
def test_numbers_come_back_to_the_bit(tmp_path_factory, rows, delimiter, mark, order):
    cells = [("x", "y", "value"), *([f"{value:.17e}".replace(".", mark) for value in row] for row in rows)]
    path = tmp_path_factory.mktemp("wells") / "w.txt"
    path.write_text("\n".join(delimiter.join(row[i] for i in order) for row in cells))
    assert table_of(read_wells(path, "xy")) == [list(row) for row in rows]


def test_options_settle_what_is_doubtful(read):
    doubtful = "x;y;value\n1;2;1,250\n"
    assert read(doubtful, decimal=",").values == [1.25]
    assert read(doubtful, decimal=".").values == [1250]
    assert read(CLEAN + "1,2,-999\n", genuine=[-999]).values[-1] == -999


def test_999_among_its_like_is_a_measurement(read):
    assert read("x,y,value\n1,2,1010\n2,3,1011\n3,4,999\n").values[-1] == 999


def test_columns_follow_the_dimension_and_the_renaming(read):
    found = read(
        "# note\nZ,East,y,Head m,error\n3,1,2,4,0.5\n",
        3,
        columns={"x": "east", "value": "head_m", "sd": "error"},
    )
    assert (table_of(found), found.widths, found.lines) == ([[1, 2, 3, 4]], [0.5], (3,))
    assert table_of(read("x value\n0.5 2\n", 1)) == [[0.5, 2]]
    with pytest.raises(ValueError, match="both x and y"):
        read(CLEAN, columns={"y": "x"})


def test_wolfcamp_gives_its_published_plane():
    found = read_wells(shared("wolfcamp/wolfcamp.csv"), "xy", {"x": "x_km", "y": "y_km", "value": "head_m"})
    plane = np.linalg.lstsq(np.column_stack([np.ones(85), found.points]), found.values)[0]
    assert plane == pytest.approx([607.77, -1.2784, -1.1387], rel=1e-4)


def test_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(wells, "MAX_WELLS", 1)
    with pytest.raises(ValueError, match="limit of 1"):
        read(CLEAN)
    with pytest.raises(ValueError, match="more lines than the limit"):
        read("\n" * 2**22)
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 64 MiB"):
        read_wells(tmp_path / "large.csv", "xy")
    with pytest.raises(ValueError, match="not a regular file"):
        read_wells(tmp_path, "xy")


@pytest.mark.parametrize(
    "text",
    ["2,0.5\n0.5,1\n", "2, 0.5\n0.5, 1", "# C\n2 0.5\n0.5  1\n", "2;0,5\r\n0,5;1\r\n", "2\t0,5\n0,5\t1"],
)
def test_covariance_files(tmp_path, text):
    (tmp_path / "c.txt").write_text(text)
    assert read_covariance(tmp_path / "c.txt", 2).tolist() == [[2, 0.5], [0.5, 1]]
    with pytest.raises(ValueError, match="2 rows, but needs 3"):
        read_covariance(tmp_path / "c.txt", 3)


def test_a_spreadsheet_error_in_a_covariance_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "c.csv").write_text("2,0.5\n#DIV/0!,1\n")
    with pytest.raises(ValueError, match="line 2, column 1: '#DIV/0!' is not a number"):
        read_covariance(tmp_path / "c.csv", 2)
    (tmp_path / "c.csv").write_text("#NB! in m2\n2,0.5\n0.5,1\n")
    assert read_covariance(tmp_path / "c.csv", 2).tolist() == [[2, 0.5], [0.5, 1]]


def test_a_last_row_of_means_is_refused_wherever_its_label_stands(read):
    table = "no,name,x,y,value\n1,A,1,2,3\n2,Max,3,4,5\n"
    assert read(table).values.tolist() == [3, 5]
    with pytest.raises(ValueError, match="line 4: 'Mean' is not a well"):
        read(table + ",Mean,2,3,4\n")


def test_an_accent_stored_apart_from_its_letter_gives_the_same_name(read):
    table = read("experiment,well,x,y,value\nE\u0301te\u0301,Su\u0308d,1,2,3\nÉté,Süd,4,5,6\n")
    assert (table.names, table.experiments) == (("Süd", "Süd"), ("Été", "Été"))


def test_names_are_plain_labels_and_a_guessed_code_page_is_pointed_out(read, recwarn):
    table = "well,x,y,value\n\x1b[31mSüd\x1b[0m\t2,1,2,3\n"
    assert read(table).names == read(table.encode("utf-16")).names == ("Süd 2",)
    assert not recwarn
    with pytest.warns(UserWarning, match="If the name 'Süd 2' is misspelt, save the file as UTF-8"):
        assert read(table.encode("cp1252")).names == ("Süd 2",)


def test_a_number_in_a_name_does_not_fill_a_short_row(read):
    table = "well\tx\ty\tvalue\tnote\nMW 1\t10\t20\t30\nMW 2\t11\t21\t31\n"
    found = read(table)
    assert (table_of(found), found.names) == ([[10, 20, 30], [11, 21, 31]], ("MW 1", "MW 2"))
    with pytest.raises(ValueError, match=r"line 2: 3 cells.* missing"):
        read("well\tx\ty\tvalue\nMW 1\t10\t20\n")
    with pytest.raises(ValueError, match="line 2: 'MW 1' could be one cell or two"):
        read(table.replace("\t", "   "))
