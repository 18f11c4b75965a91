from xml.etree import ElementTree

import pytest

from allotment._util.text import html_table, table


def test_text_in_a_notebook_table_stays_text():
    name = '<script>$x$ & "y"</script>'
    table = ElementTree.fromstring(
        html_table([name, "rate"], [(name, 0.123456), ("a\n", 2e3)], name)
    )
    assert list(table.itertext()) == [name, name, "rate", name, "0.1235", r"a\n", "2,000"]
    assert set(table.get("class").split()) == {"tex2jax_ignore", "mathjax_ignore"}


@pytest.mark.parametrize(
    "name", ["東", "e\u0301e", "\u1112\u1161\u11ab", "\u2764\ufe0f", "\U0001f44d\U0001f3fd", "ไม่"]
)
def test_a_name_is_padded_by_the_columns_that_it_takes(name):
    assert table(["job", "n"], [[name, 1]]).splitlines() == ["job  n", f"{name}   1"]
