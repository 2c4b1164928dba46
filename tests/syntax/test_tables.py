"""Data files as people save them read as the clean file does, and what is in doubt is an error."""

from datetime import date

import numpy as np
import pytest

from epilang.compiler.syntax.data.tables import DataError, read_labels, read_matrix, read_series, read_vector

AGES = ["0-17", "18-64", "âgé"]
CLEAN = "age,people\n0-17,1200.5\n18-64,3400000\nâgé,7\n"


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "d.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "d.csv"

    return write


def complaint(reader, *arguments, **options):
    with pytest.raises(DataError) as caught:
        reader(*arguments, **options)
    assert "d.csv" in caught.value.message
    return f"{caught.value.message}; {caught.value.hint}"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , ").replace("-", "–").replace("âgé", "a\u0302ge\u0301"),
        CLEAN.replace("\n", ",,\r\n,,,\r\n"),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Population, mid 2020\n\n" + CLEAN,
        "Population,\nSource: census, 2020, table 3\n" + CLEAN + "# rounded\n",
        CLEAN.removeprefix("age,people\n"),
        CLEAN.replace("people", "2020"),
        'age,people\n0-17,"1,200.5"\n18-64,"3,400,000"\nâgé,7',
        "age;people\n0-17;1.200,5\n18-64;3.400.000\nâgé;7",
        "age;people\n0-17;1\u202f200,5\n18-64;3 400 000\nâgé;7",
        "age;people\n0-17;1’200.5\n18-64;3.4E+06\nâgé;７",
        "people,age,note\n1200.5,0-17,x\n3400000,18-64,\n7,âgé,",
        '"","age","people"\n"1","0-17",1200.5\n"2","18-64",3400000\n"3","âgé",7',
    ],
)
def test_a_vector_as_people_save_it(file, content):
    assert read_labels(file(content)) == AGES
    assert read_vector(file(content), AGES[::-1]).tolist() == [7, 3400000, 1200.5]


@pytest.mark.parametrize(
    "content",
    [
        "group,a,b\nLow Risk,9,1\n HIGH_RISK ,9,2\nTotal,18,3",
        "low risk,high risk\n1,2",
        "value\n1\n2",
        "high risk,200%\nlow risk,100%",
    ],
)
def test_other_shapes_of_a_vector(file, content):
    assert read_vector(file(content), ["low_risk", "high_risk"], "B").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ('g,n\na,"1,234"\nb,5', "line 2, column 2 (`n`): `1,234` could be 1234 or 1.234"),
        ("g;n\na;1.234\nb;5", "could be 1234 or 1.234"),
        ("g;n\na;1.5\nb;2,5", "do not have the same decimal mark"),
        ("g,n\na,1,234\nb,5", "line 2: this row has 3 cells"),
        ("g,n\na,1,5\nb,2,5", "line 2: this row has 3 cells"),
        ("g,n\na,1\nb,", "line 3, column 2 (`n`): the value is missing"),
        ("g,n\na,NA\nb,1", "the value is missing"),
        ("g,n\na,1e999\nb,1", "`1e999` is not a number"),
        ("g,n\na,1_0\nb,1", "`1_0` is not a number"),
        ("g,n\na,1", "no row for `b`"),
        ("g,n\na,1\nb,2\nc,3", "`c` is not a label"),
        ("g,n\na,1\nb,2\nA,3", "more than one row for `A`"),
        ("g,n,m\na,1,2\nb,3,4", "several columns of values: `n` and `m`"),
        ("g,n\na,1\n5-Sep,2", "turned labels such as 5-9 into dates"),
        ("", "is empty"),
        (b"PK\x03\x04\x14\x00\x06\x00 a workbook, zipped", "not a text file"),
    ],
)
def test_a_vector_in_doubt(file, content, phrase):
    assert phrase in complaint(read_vector, file(content), ["a", "b"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("g,n\na,1.234\nb,5", [1.234, 5]),
        ("g;n\na;1,234\nb;0,125", [1.234, 0.125]),
        ("g;n;m\na;1,234;2,5\nb;5;1", [1.234, 5]),
        ('g,n\na,"12,500"\nb,870', [12500, 870]),
    ],
)
def test_what_settles_a_decimal_mark(file, content, expected):
    assert read_vector(file(content), ["a", "b"], "n").tolist() == expected


def test_labels(file):
    assert read_labels(file("place\nRegion 1\nRegion 2")) == ["Region 1", "Region 2"]
    assert read_labels(file("ward\nnorth\nsouth"), "ward") == ["north", "south"]
    assert read_labels(file("k,1,2\n1,5,6\n2,7,8")) == ["1", "2"]
    assert "could be a heading or the first label" in complaint(read_labels, file("north\nsouth"))
    assert "looks like a total" in complaint(read_labels, file("g,n\na,1\nTotal,1"))
    assert "is also on line 2" in complaint(read_labels, file("g,n\na,1\nA,1"))


@pytest.mark.parametrize("labels", [("x", "y"), ("1", "2")])
@pytest.mark.parametrize(
    "content",
    [
        "from,{a},{b}\n{a},2,6.5\n{b},3,4",
        "Contacts\n;{b};{a}\n{b};4;3\n{a};6,5;2",
        "{b},{a},who,note\n4,3,{b},\n6.5,2,{a},rough",
        "{a},2,6.5\n{b},3,4",
        "2,6.5\n3,4",
        "2 6.5\n3 4",
    ],
)
def test_a_matrix(file, content, labels):
    path = file(content.format(a=labels[0], b=labels[1]))
    assert read_matrix(path, labels, labels).tolist() == [[2, 6.5], [3, 4]]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (",x\nx,1\ny,2", "no column for `y`"),
        (",x,y\nx,1,2\ny,3", "line 3, column 3 (`y`): the value is missing"),
        ("y,x\n1,2\n3,4", "labels only one side"),
        ("1,2\n3,4\n5,6\n7,8", "has 4 rows of 2 values"),
    ],
)
def test_a_matrix_in_doubt(file, content, phrase):
    assert phrase in complaint(read_matrix, file(content), ["x", "y"], ["x", "y"])


def test_a_large_matrix(file):
    labels, values = [f"g{k}" for k in range(1000)], np.arange(1e6).reshape(1000, 1000) / 16
    rows = (";".join([label, *map(str, row)]) for label, row in zip(labels, values.tolist(), strict=True))
    path = file("\n".join([";".join(["", *labels]), *rows]).replace(".", ","))
    assert np.array_equal(read_matrix(path, labels, labels), values)


@pytest.mark.parametrize(
    ("late", "early"),
    [
        ("2020-04-13", "2020-04-03"),
        ("2020/4/13 00:00:00", "2020-04-03T00:00:00Z"),
        ("20200413", "20200403"),
        ("13/04/2020", "03/04/2020"),
        ("4/13/20", "4/3/20"),
        ("13.4.2020", "03.04.2020"),
        ("13-Apr-20", "3rd of April 2020"),
        ('"Monday, April 13, 2020"', "Apr 3 2020"),
    ],
)
def test_dates(file, late, early):
    times, values = read_series(file(f"Date,m\n{late},2\n{early},1"))
    assert (times, values.tolist()) == ([date(2020, 4, 3), date(2020, 4, 13)], [1, 2])


def test_series(file):
    for content in ("7,2\n0.5,1", "m;Time (days)\n2;7\n1;0,5", "t,other,M\n7,0,2\n0.5,0,1"):
        times, values = read_series(file(content), "m", unit="day")
        assert (times, values.tolist()) == ([0.5, 7], [1, 2])
    assert read_series(file("date,m\n13/01/44,1"), start=date(1944, 1, 1))[0] == [date(1944, 1, 13)]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (
            "date,m\n03/04/2020,1\n04/04/2020,2",
            "line 2, column 1 (`date`): `03/04/2020` could be 2020-03-04 or 2020-04-03",
        ),
        ("date,m\n13/04/2020,1\n04/14/2020,2", "cannot be read day first"),
        ("date,m\n2021-02-29,1", "is not a date"),
        ("date,m\n2021-02-01 14:00,1", "without a time of day"),
        ("date,m\n43885,1", "is not a date"),
        ("t,m\n1,1\n2,2\n1.0,3", "line 4, column 1 (`t`): the time `1.0` is also on line 2"),
        ("week,m\n1,1\n2,2", "counts time in weeks"),
        ("0,\n1,2\n2,3", "the value is missing"),
        ("date,m", "a header but no times"),
    ],
)
def test_a_series_in_doubt(file, content, phrase):
    assert phrase in complaint(read_series, file(content), unit="day")


def test_a_file_that_is_not_there(tmp_path):
    assert "No such file" in complaint(read_labels, tmp_path / "d.csv")
