"""This module builds HTML as a tree of elements, so that text can never become markup."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

Content = Element | str | None  # None is left out


def tag(name: str, /, *content: Content, **attributes: str) -> Element:
    """Make an element.

    `name` may end in classes, as "p.note" does. An attribute's underscores become hyphens.
    """
    name, *classes = name.split(".")
    element = Element(name, {key.replace("_", "-"): value for key, value in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for each in content:
        if isinstance(each, Element):
            element.append(each)
        elif each and len(element):
            element[-1].tail = (element[-1].tail or "") + each
        elif each:
            element.text = (element.text or "") + each
    return element


def table(rows: Sequence[Mapping[str, Sequence[Content]]]) -> Element:
    """Make a table of rows that map headings to cells. Narrow screens show each cell's heading."""
    headings = tag("tr", *(tag("th", heading, scope="col") for heading in rows[0]))
    body = (
        tag("tr", *(tag("td", *cell, data_heading=heading) for heading, cell in row.items()))
        for row in rows
    )
    return tag("table", tag("thead", headings), tag("tbody", *body))
