"""A table reads the same however a person or a spreadsheet lays it out."""

import numpy as np
import pytest

TABLE = "id,age,pay,town\na,30,1234.5,Ely\nb,NA,2.25,Rye\nc,41,,Ely\n"
TABLES = {
    "semicolons": "id;age;pay;town\na;30;1.234,5;Ely\nb;NA;2,25;Rye\nc;41;;Ely\n",
    "hint": "sep=|\n" + TABLE.replace(",", "|"),
    "tabs": TABLE.replace(",", "\t"),
    "ornaments": TABLE.replace("1234.5", '"$1,234.50"').replace("NA", "#N/A"),
    "title": "Staff in 2020,,,\n\n" + TABLE,
    "bare title": "Staff, by town\n" + TABLE.replace(",", ", "),
    "margins": "".join(f",{line},\n,,,,,\n" for line in TABLE.splitlines()),
    "from R": TABLE.removeprefix("id,"),
    "no header": TABLE.partition("\n")[2],
}


@pytest.mark.filterwarnings("ignore:.*(title|looks like data|no records)")
@pytest.mark.parametrize("form", TABLES)
def test_tables_as_people_save_them(read, form):
    system = read("a.csv", TABLES[form])
    assert system.matrix.toarray().tolist() == [
        [30, 0, 41],
        [0, 1, 0],
        [1234.5, 2.25, 0],
        [0, 0, 1],
        [1, 0, 1],
        [0, 1, 0],
    ]
    assert system.column_names == ["a", "b", "c"]
    assert form == "no header" or system.row_names[:2] + system.row_names[-1:] == [
        "age",
        "age is missing",
        "town=Rye",
    ]


@pytest.mark.parametrize(
    "text", [TABLE + "Total,71,1236.75,\n", TABLE.replace("town\n", "town\n-,(years),[EUR],\n")]
)
def test_totals_and_units_are_no_records(read, text):
    with pytest.warns(UserWarning, match="so it is no record"):
        assert (read("a.csv", text).matrix != read("a.csv", TABLE).matrix).nnz == 0


@pytest.mark.parametrize(
    "days",
    [
        ("2020-03-04", "2020-03-25T00:00:00"),
        ("2020/3/4", "2020-03-25T02:00:00+02:00"),
        ("3/4/2020", "3/25/2020 12:00 AM"),
        ("04/03/20", "25/03/20"),
        ("4.3.2020", "25.03.2020 0:00"),
        ("4-Mar-20", '"Wednesday, March 25th, 2020"'),
    ],
)
def test_dates(read, days):
    assert read("a.csv", "day,n\n{},1\n{},2\n".format(*days)).matrix.toarray()[0].tolist() == [18325, 18346]


def test_dates_that_can_be_read_in_two_ways(read):
    with pytest.warns(UserWarning, match="month first"):
        read("a.csv", "day,n\n1/2/2020,1\n3/4/2020,2\n")


def test_codes_infinities_and_text_among_numbers(read):
    text = "zip,score,ticket\n" + "02134,1.5,7\n" * 4 + "2134,-Inf,PC 1\n"
    with pytest.warns(UserWarning, match="line 6 has 'PC 1' among the numbers in 'ticket'"):
        system = read("a.csv", text)
    assert system.row_names == ["zip=02134", "zip=2134", "score", "score=-inf", "ticket", "ticket is missing"]


def test_a_stray_quotation_mark_swallows_no_records(read):
    text = 'n\ttext\n1\t"Good\n2\tdull\n3\tthe end"\n'
    with pytest.warns(UserWarning, match="line 2 .* --quotes"):
        assert read("a.tsv", text).matrix.toarray().tolist() == [[1, 2, 3]]
    assert read("a.tsv", text, quotes=True).matrix.shape[1] == 1


def test_a_separator_that_can_be_read_in_two_ways(read):
    text = "a,b;c\n" + "x,y;z\n" * 3
    with pytest.warns(UserWarning, match="--separator"):
        read("a.csv", text)
    assert read("a.csv", text, separator=";").row_names == ["a,b=x,y", "c=z"]


@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("a.patoh", "% c\n1 3 2 4 3\n2 1 2\n1 2 3\n1 1\n5\n", {}),
        ("unnamed", "0 3 2 4 3 1\n2 0 1\n1 1 2\n1 1 5\n", {}),
        ("a.txt", "# c\n2.0e+00 2 0\n0 1 5\n", {"format": "dense"}),
        ("a.lp", "min\n obj: x + y + z\nst\n one: 2 x + 2 y >= 1\n two: y + 5 z <= 4\nend\n", {}),
    ],
)
def test_more_formats(read, name, text, options):
    assert np.array_equal(read(name, text, **options).matrix.toarray(), [[2, 2, 0], [0, 1, 5]])
