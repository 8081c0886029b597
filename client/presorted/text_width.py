"""The room that text takes on a screen, and ways to shorten it to fit."""


def width_of(text: str) -> int:
    """Count the terminal's columns that printable text takes: two for 日, none for an accent."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth  # This import takes 50 ms, which most tables need not pay.

    return int(wcswidth(text))


def start_of(text: str, width: int) -> str:
    """Return as much of the text as fits."""
    end = 0
    while end < len(text) and width_of(text[: end + 1]) <= width:
        end += 1
    return text[:end]


def without_middle(text: str, width: int) -> str:
    """Shorten the text by leaving out its middle, since names tend to differ at their ends."""
    if width_of(text) <= width:
        return text
    start = start_of(text, (width - 1) // 2)
    reversed_end = start_of(text[::-1], width - 1 - width_of(start))
    return f"{start}…{reversed_end[::-1]}"
