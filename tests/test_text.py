from xml.etree import ElementTree

from allotment._util.text import html_table


def test_text_in_a_notebook_table_stays_text():
    name = '<script>$x$ & "y"</script>'
    table = ElementTree.fromstring(
        html_table([name, "rate"], [(name, 0.123456), ("a\n", 2e3)], name)
    )
    assert list(table.itertext()) == [name, name, "rate", name, "0.1235", r"a\n", "2,000"]
    assert set(table.get("class").split()) == {"tex2jax_ignore", "mathjax_ignore"}
