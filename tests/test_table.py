from allotment._util.table import Table


def test_unused_columns_are_left_out_and_later_rows_are_counted():
    columns = {"job": "abc", "none": None, "empty": [None] * 3, "load": [None, 2000, 3]}
    table = Table(columns, most=2)
    assert str(table).splitlines() == ["job        load", "a", "b         2,000", "(1 more)"]
    assert "<caption>&lt;b&gt;</caption>" in table.html("<b>")


def test_a_table_without_rows_keeps_its_headings():
    assert str(Table({"job": [], "load": []})) == "job  load"
