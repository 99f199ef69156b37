import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.files.tables import Table, write_csv

VALUES = [[0.5, -1.25], [1234.5, 2.0], [3.0, 0.001]]
SPELLINGS = {
    "plain": "x,y\n0.5,-1.25\n1234.5,2\n3,1e-3\n",
    "decimal commas": "X;Y\n0,5;-1,25\n1.234,5;2\n3;1,0E-03\n",
    "quoted decimal commas": '"x","y"\n"0,5","-1,25"\n"1234,5","2"\n"3","0,001"\n',
    "tabs and a true minus": "x\ty\n0.5\t\u22121.25\n1,234.5\t2\n3\t.001\n",
    "aligned spaces": "# x y\n   0.5  -1.25\n1234.5   2\n   3     0.001\n",
    "title and blank rows": "Lab 3, 2 May,\n,\nx,y\n\n0.5,-1.25\n,\n1234.5,2\n3,0.001\n,\n",
    "separator hint": "sep=;\nx;y\n0.5;-1.25\n1234.5;2\n3;0.001\n",
    "row of units": "x,y\nm,m\n0.5,-1.25\n1234.5,2\n3,0.001\n",
    "empty columns": ",x,y,\n,0.5,-1.25,\n,1234.5,2,\n,3,0.001,\n",
    "joined files": "x,y\n0.5,-1.25\nx,y\n1234.5,2\n3,0.001",
    "text column": 'y,name,x\n-1.25,a,0.5\n2,"b, c",1234.5\n0.001,d,3\n',
}


def read(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text, encoding="utf-8")
    table = Table(path)
    return table.read([table.find("x"), table.find("y")])


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_numbers(tmp_path, spelling):
    assert read(tmp_path, SPELLINGS[spelling])[0].tolist() == VALUES


@pytest.mark.parametrize(
    ("row", "units"),
    [("s,cm,deg", ("s", "cm", "deg")), ("[s],(MM),", ("s", "mm", "")), ("a,b,c", ("", "", ""))],
)
def test_a_row_of_units_is_told_from_the_header(tmp_path, row, units):
    (path := tmp_path / "table.csv").write_text(f"t,x,yaw\n{row}\n1,2,3\n4,5,6\n")
    table = Table(path)
    assert tuple(map(table.unit, range(3))) == units
    assert table.names == (("t", "x", "yaw") if any(units) else ("a", "b", "c"))


def test_blank_cells_are_nan_and_lines_keep_their_numbers(tmp_path):
    values, lines = read(tmp_path, "x,y\n1,2\n\n3,\n# note\n5,#N/A\n7,8\n")
    np.testing.assert_array_equal(values, [[1, 2], [3, np.nan], [5, np.nan], [7, 8]])
    assert lines.tolist() == [2, 4, 6, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n", "is empty"),
        ("x,y\n", "has no rows of numbers"),
        ("x,y\n1,2\n3,abc\n5,6\n", "line 3, column 'y': 'abc' is not a number"),
        ("x,y\n1,2\n#DIV/0!,4\n5,6\n", "line 3, column 'x': '#DIV/0!' is not a number"),
        ("x,y\n1,2\n3,1_0\n5,6\n", "line 3, column 'y': '1_0' is not a number"),
        ("x;y\n1,5;2,5\n3.5;4,5\n", "line 3, column 'x'.* decimal mark ','"),
        ("x,y\n1.5,2.5\n1,5,2.5\n3.5,4.5\n", "line 3: has more cells"),
        ("x,y,X\n1,2,3\n", "two columns are called 'x'"),
        ("x,y\n1,2\n" + "1" * 200_000, "line 3: over 100000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(tmp_path, text)


@given(st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1, max_size=5))
def test_written_numbers_come_back_exactly(tmp_path, rows):
    write_csv(tmp_path / "out.csv", ["x", "y"], np.array(rows))
    np.testing.assert_array_equal(Table(tmp_path / "out.csv").read([0, 1])[0], rows)


def test_written_text_is_no_formula(tmp_path):
    write_csv(tmp_path / "out.csv", ["=name", "value"], [["@SUM(A1),\n2", -1.5]])
    with (tmp_path / "out.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=name", "value"], ["'@SUM(A1),\n2", "-1.5"]]
