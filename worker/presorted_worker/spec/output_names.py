"""This module checks the names under which queued jobs put their datasets."""

import os

from presorted_worker.spec.errors import InputError, quoted

MAX_SEGMENT = 200  # bytes, which leaves room for the staging folder's longer name
MAX_NAME = 800  # bytes; an S3 key has 1,024


def parse_output_name(out: object) -> str:
    """Return a path that stays under the workers' root, in its one spelling."""
    text = os.fspath(out) if isinstance(out, os.PathLike) else out
    too_long = f"out is too long: at most {MAX_SEGMENT} bytes a name, {MAX_NAME} in all"
    if isinstance(text, str) and len(text) > MAX_NAME:
        raise InputError(too_long)
    if not isinstance(text, str) or not text.isprintable():
        raise InputError(f"out must be a name such as nightly/keys, not {quoted(out)}")
    segments = [segment for segment in text.strip().split("/") if segment not in ("", ".")]
    outside = text.strip().startswith(("/", "~")) or ":/" in text or "\\" in text
    if outside or not segments or ".." in segments:
        raise InputError(
            f"out must be a name under the workers' root, such as nightly/keys, not {quoted(text)}"
        )
    if any(segment.startswith(".") for segment in segments):
        raise InputError(f"out {quoted(text)} has a hidden name; those are kept for staging")
    if len(text.encode()) > MAX_NAME or any(len(each.encode()) > MAX_SEGMENT for each in segments):
        raise InputError(too_long)
    return "/".join(segments)
