"""A user's file as lines of text, and the ways in which names and cells in it are compared.

A file in gzip or zstd is unpacked as it is read. No other module decodes anything.

A file that marks no encoding is read as UTF-8, and bytes that are not UTF-8 are kept as lone
surrogates. A legacy code page is thus never guessed: it matters only where such a byte is used.
"""

import codecs
import io
import re
import stat
import unicodedata
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from zlib_ng import gzip_ng, zlib_ng

from presorted.installation import require_full
from presorted_worker.spec.errors import InputError, quoted, shortened

PIECE_BYTES = 2**18
MAX_LINE = 2**20  # characters
MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "(null)", "\\n"),
    *("none", "nil", "missing", "undefined", "-", "--", "\u2013", "\u2014", "?", "."),
}
PADDING = " \t\n\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"

_BLOCK = 2**16  # characters that are read at once
_CODECS = {rb"\x1f\x8b": "gzip", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd"}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # This is tried before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 437, 850, 852, 866, 874, 932, 949, 950)),
    *("gb18030", "euc-jp", "koi8-r", "iso8859-2", "iso8859-15", "mac-roman"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# Joining files leaves byte-order marks and end-of-file marks inside the text.
_LINE_MARKS = re.compile("^\ufeff+|(?<!\x1a)\x1a++$", re.MULTILINE)


class PlainFile(NamedTuple):
    """A file whose content can be read from start to end, as often as need be."""

    path: Path
    codec: str | None = None
    delimiter: str | None = None  # It is known only for the sheet of a workbook.

    @property
    def suffix(self) -> str:
        return (Path(self.path.stem) if self.codec else self.path).suffix.lower()


class LineError(InputError):
    """An error on a known line. Whoever knows the file's name puts it in front."""

    def __init__(self, line: int, fault: object) -> None:
        super().__init__(f"line {line}: {fault}")
        self.line = line


def shown(path: Path) -> str:
    """Return the path for a message, quoted if it is long or cannot be printed."""
    text = str(path)
    return text if text.isprintable() and len(text) < 300 else quoted(text)


def listed(names: Collection[str], most: int) -> str:
    """Quote the first few names for a message, with an ellipsis if there are more."""
    first = [quoted(name, 30) for name in islice(names, most)]
    return ", ".join([*first, "..."] if len(names) > most else first)


def in_file(path: Path, error: InputError) -> str:
    """Return the error's message with the file's name in front."""
    separator = "," if isinstance(error, LineError) else ":"
    return f"{shown(path)}{separator} {error}"


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Put the file's name on whatever goes wrong."""
    try:
        yield
    except InputError as error:
        raise InputError(in_file(path, error)) from None
    except OSError as error:
        raise InputError(f"cannot read {shown(path)}: {error.strerror or error}") from None


def codec_of(start: bytes) -> str | None:
    """Return the compression that a file's first bytes show, if any."""
    for magic, codec in _CODECS.items():
        if re.match(magic, start):
            return codec
    return None


@contextmanager
def open_unpacked(path: Path, codec: str | None) -> Iterator[Any]:
    """Open a binary stream of the file's content."""
    with path.open("rb") as file:
        if codec is None:
            yield file
            return
        try:
            if codec == "gzip":  # zlib-ng is up to ten times as fast as Arrow's zlib
                stream = gzip_ng.GzipNGFile(fileobj=file)  # type: ignore[no-untyped-call]
            else:
                require_full("zstd")
                import pyarrow as pa

                stream = pa.CompressedInputStream(file, "zstd")
            with stream:
                yield stream
        except (OSError, EOFError, zlib_ng.error) as error:  # type: ignore[misc]
            fault = shortened(" ".join(str(error).split()), 300)
            raise InputError(f"cannot be unpacked as {codec}: {fault}") from None


def too_large(limit: int) -> InputError:
    return InputError(f"it unpacks to more than {limit // 10**6:,} MB")


def check_unpacked_size(path: Path, codec: str, limit: int) -> None:
    """Refuse a file that is damaged or unpacks past `limit`. Parsing would take far longer."""
    size = 0
    buffer = bytearray(PIECE_BYTES)
    with open_unpacked(path, codec) as stream:
        while count := stream.readinto(buffer):
            size += count
            if size > limit:
                raise too_large(limit)


def first_bytes(file: PlainFile) -> bytes:
    """Return the start of a regular file.

    A pipe is refused: it could block, and cannot be read twice.
    """
    if "\0" in str(file.path) or not stat.S_ISREG(file.path.stat().st_mode):
        raise InputError("it is not a regular file")
    with open_unpacked(file.path, file.codec) as stream:
        return bytes(stream.read(4096))


def _encoding(start: bytes, given: str | None) -> str | None:
    """Return the file's marked encoding, else the given one, else UTF-16 if zero bytes show it."""
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, ValueError):
            raise InputError(f'unknown encoding {quoted(given)}; try "cp1252"') from None
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    if given is None and 8 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return given


def is_read_as(file: PlainFile, encoding: str) -> bool:
    """Tell whether the file is read in this encoding, since a byte-order mark comes first."""
    actual = codecs.lookup(_encoding(first_bytes(file), encoding) or encoding).name
    return codecs.lookup(encoding).name.startswith(actual)


def read_blocks(file: PlainFile, encoding: str | None) -> Generator[str, None, None]:
    """Yield the text in blocks of whole lines. Every kind of line end becomes a line feed."""
    name = _encoding(first_bytes(file), encoding) or "utf-8"
    lines = 0
    with (
        open_unpacked(file.path, file.codec) as stream,
        io.TextIOWrapper(stream, name, "surrogateescape") as text,
    ):
        try:
            while block := text.read(_BLOCK):
                block = (block + text.readline(MAX_LINE + 1)).removesuffix("\n")
                if "\0" in block:
                    line = lines + block.count("\n", 0, block.index("\0")) + 1
                    raise LineError(line, "it holds a zero byte, so this is not a text file")
                lines += block.count("\n") + 1
                if len(block.rpartition("\n")[2]) > MAX_LINE:  # only the last can be that long
                    raise LineError(lines, f"it is longer than {MAX_LINE:,} characters")
                if "\ufeff" in block or "\x1a" in block:
                    block = _LINE_MARKS.sub("", block)
                yield block + "\n"
        except UnicodeError:
            raise InputError(f"it is cut short or not valid {name} after line {lines}") from None


def read_lines(file: PlainFile, encoding: str | None) -> Generator[str, None, None]:
    with closing(read_blocks(file, encoding)) as blocks:
        for block in blocks:
            yield from io.StringIO(block)


def trim(text: str) -> str:
    """Strip the spaces and invisible marks that pasting leaves around a value."""
    return text.strip(PADDING)


def is_missing(text: str) -> bool:
    """Tell whether a cell is empty, or is what R, pandas, SQL, SAS or people write for that."""
    return text.lower() in MISSING


def is_undecoded(text: str) -> bool:
    return _UNDECODED.search(text) is not None


def decodings(text: str) -> set[str]:
    """Return what the text may say: itself, and its meaning in each common code page."""
    if not is_undecoded(text):
        return {text}
    found = {text}
    for page in ("utf-8", *_CODE_PAGES):  # an ASCII locale leaves arguments in UTF-8 undecoded
        with suppress(UnicodeError):
            found.add(text.encode(errors="surrogateescape").decode(page))
    return found


def folded(name: str) -> str:
    """Return the name in lower case, without its spaces, hyphens and underscores."""
    plain = unicodedata.normalize("NFKC", trim(name)).casefold()
    return re.sub(r"[\s_-]+", "", plain).lstrip("#")


def find_name(names: list[str], given: str) -> list[int]:
    """Return the positions of the exact name or, if it has none, of the folded name."""
    exact = [index for index, name in enumerate(names) if name == given]
    if exact:
        return exact
    wanted = set(map(folded, decodings(given)))
    alike = {name for name in set(names) if name and wanted & set(map(folded, decodings(name)))}
    return [index for index, name in enumerate(names) if name in alike]
