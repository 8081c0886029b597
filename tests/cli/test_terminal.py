"""Tables on a terminal, and in a pipe."""

import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wcwidth import wcswidth

import presorted
from presorted.cli.preview import print_rows
from presorted.cli.terminal import fitted, print_note, print_table
from support.command import in_process

NOTE = "cannot write to /srv/data/nightly: permission denied, or read-only; choose another root"
JOBS = [
    ("ID", "STATE", "SUBMITTED", "OUT", "NOTE"),
    (
        "0123456789abcdef",
        "failed",
        "2026-01-09T02:30:00Z",
        "売上/二〇二六年/一月九日/東京支店",
        NOTE,
    ),
    ("fedcba9876543210", "done", "2026-01-09T02:31:00Z", "keys", ""),
]


@pytest.fixture
def terminal(capsys, monkeypatch):
    """Call it with a width, to make standard output pass for a terminal."""

    def resize(columns):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        monkeypatch.setenv("COLUMNS", str(columns))

    return resize


@settings(max_examples=50)
@given(
    st.integers(1, 6).flatmap(
        lambda n: st.lists(
            st.tuples(*[st.text("ab 日é\u0301", max_size=50)] * n), min_size=1, max_size=3
        )
    ),
    st.integers(12, 100),
)
def test_no_line_is_wider_than_the_terminal(rows, width):
    assert all(wcswidth(line) <= width for line in fitted(rows, width))


def test_wide_characters_keep_the_columns_in_line():
    lines = fitted(JOBS, 200)
    assert wcswidth(lines[1].partition("cannot")[0]) == lines[0].index("NOTE")


def test_notes_move_down_then_optional_columns_go_then_long_cells_are_cut():
    def table(width):
        return fitted(JOBS, width, optional=["SUBMITTED"])

    assert table(100)[0].split() == ["ID", "STATE", "SUBMITTED", "OUT"]
    assert table(100)[2] == f"  {NOTE}"
    assert table(60)[1].split() == ["0123456789abcdef", "failed", JOBS[1][3]]
    assert table(50)[1] == "0123456789abcdef  failed  売上/二〇二…日/東京支店"
    assert " ".join(line.strip() for line in table(50)[2:-1]) == NOTE


def test_in_a_very_narrow_terminal_each_row_is_a_list_that_loses_nothing():
    text = "".join("".join(fitted(JOBS, 32, optional=["SUBMITTED"])).split())
    assert all("".join(cell.split()) in text for row in JOBS for cell in row)


def test_first_rows_stay_whole_and_go_on_below(capsys, terminal):
    terminal(40)
    print_rows([{"ts": "2026-01-01T00:00:00.001727Z", "paid": None, "label": "two\nlines" * 3}])
    assert capsys.readouterr().out.splitlines() == [
        "",
        "ts                           paid",
        "2026-01-01T00:00:00.001727Z  null",
        "",
        "label",
        r"two\nlines" * 3,
    ]


def test_a_pipe_gets_one_whole_line_for_each_row(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    print_table(JOBS, optional=["SUBMITTED"])
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(maxsplit=4) for line in lines] == [list(filter(None, row)) for row in JOBS]


def test_info_fits_a_narrow_terminal_with_one_line_for_each_bar(capsys, terminal, tmp_path):
    window = 'timestamps("2026-01-01", "2026-02-01")'
    dataset = presorted.build(1000, distribution=window, seed=1, out=tmp_path / "data")
    terminal(50)
    lines = in_process(capsys, "info", dataset.path).out.splitlines()
    assert lines[0].endswith(str(dataset.path)) and max(map(len, lines[1:])) <= 50
    assert {line[:3] for line in lines if "#" in line} == {"202"}


@settings(max_examples=50)
@given(st.lists(st.text("ab/-日", min_size=1, max_size=30), min_size=1), st.integers(20, 80))
def test_a_note_on_a_terminal_wraps_between_words(capsys, monkeypatch, words, width):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", str(width))
    print_note(" ".join(words))
    text = capsys.readouterr().err.removeprefix("\r\x1b[K")
    assert text.split() == words
    assert all(wcswidth(line) <= width or len(line.split()) == 1 for line in text.splitlines())
    assert (text.count("\n") == 1) == (wcswidth(" ".join(words)) <= width or len(words) == 1)
