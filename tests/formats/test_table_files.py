"""A table reads the same however a person or a spreadsheet lays it out."""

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
    "totals": TABLE + "Total,71,1236.75,\n",
    "units": TABLE.replace("town\n", "town\n-,(years),[EUR],\n"),
    "no header": TABLE.partition("\n")[2],
}


@pytest.mark.filterwarnings("ignore:.*(title|looks like data|no record)")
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
