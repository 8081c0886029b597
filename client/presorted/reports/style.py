"""This module sets the pictures' colours and fonts, and how users' text appears in them."""

from functools import cache
from typing import Any

from matplotlib import font_manager

from presorted.text_width import without_middle

ROWS, LAW, BAND, NULLS = "#4c8fc9", "#c8442d", "#f5d0c5", "#777777"

# Matplotlib brings the first. The others have Chinese, Japanese and Korean, where installed.
_FONTS = ("DejaVu Sans", "Noto Sans CJK JP", "Droid Sans Fallback", "Arial Unicode MS")


@cache
def _installed_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _FONTS if name in installed]


def settings() -> dict[Any, Any]:
    return {
        "text.parse_math": False,  # Names and formulas are shown as typed.
        "text.usetex": False,
        "font.family": _installed_fonts(),
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "svg.hashsalt": "presorted",
    }


def legible(label: str, limit: int) -> str:
    """Return the label on one line. What no font can draw is escaped, to tell labels apart."""
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in _installed_fonts()]

    def shown(character: str) -> str:
        drawable = any(font.get_char_index(ord(character)) for font in fonts)
        return character if drawable and character.isprintable() else ascii(character)[1:-1]

    ends = label if len(label) <= 2 * limit else label[:limit] + label[-limit:]
    return without_middle("".join(map(shown, ends)), limit) or '""'
