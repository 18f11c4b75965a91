from xml.etree import ElementTree

import pytest

from allotment._util.table import Table


def test_unused_columns_are_left_out_and_later_rows_are_counted():
    columns = {"job": "abc", "none": None, "empty": [None] * 3, "load": [None, 2000, 3]}
    table = Table(columns, most=2)
    assert str(table).splitlines() == ["job        load", "a", "b         2,000", "(1 more)"]
    assert "<caption>&lt;b&gt;</caption>" in table.html("<b>")


def test_a_table_without_rows_keeps_its_headings():
    assert str(Table({"job": [], "load": []})) == "job  load"


def test_text_in_a_notebook_table_stays_text():
    name = '<script>$x$ & "y"</script>'
    table = ElementTree.fromstring(Table({name: [name, "a\n"], "rate": [0.123456, 2e3]}).html(name))
    assert list(table.itertext()) == [name, name, "rate", name, "0.1235", r"a\n", "2,000"]
    assert set(table.get("class").split()) == {"tex2jax_ignore", "mathjax_ignore"}


@pytest.mark.parametrize(
    "name", ["東", "e\u0301e", "\u1112\u1161\u11ab", "\u2764\ufe0f", "\U0001f44d\U0001f3fd", "ไม่"]
)
def test_a_name_is_padded_by_the_columns_that_it_takes(name):
    assert str(Table({"job": [name], "n": [1]})).splitlines() == ["job  n", f"{name}   1"]
