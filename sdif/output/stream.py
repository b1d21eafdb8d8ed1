"""Standard output: whole or with an error, and with nothing in it that can steer a terminal."""

import errno
import io
import os
import re
import sys
from collections.abc import Iterator, Mapping

_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f]")
_CHUNK = 1_000_000  # Characters that are written at a time.


def inert(text: str) -> str:
    """With a space for each control character but tabs and line ends."""
    return _CONTROL.sub(" ", text)


def is_out_of_room(error: BaseException) -> bool:
    """Whether the error comes from a full disk, a quota or a limit on a file's size."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def emit(text: str) -> None:
    """Write text to standard output."""
    stream = sys.stdout
    if isinstance(getattr(stream, "buffer", None), io.RawIOBase):
        # Unbuffered, a write that finds room for only a part says nothing of the rest.
        rest = memoryview(text.encode(stream.encoding, "replace"))
        while rest:
            rest = rest[os.write(stream.fileno(), rest) :]
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        if is_out_of_room(error):
            discard_output()
        raise


def emit_json(fields: Mapping[str, object]) -> None:
    """One object on one line. A value that is an iterator is written as a list, a few items at a time."""
    import json

    encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    pending = "{"
    for number, (key, value) in enumerate(fields.items()):
        pending += (", " if number else "") + encode(key) + ": "
        if not isinstance(value, Iterator):
            pending += encode(value)
            continue
        pending += "["
        for count, item in enumerate(value):
            pending += (", " if count else "") + encode(item)
            if len(pending) > _CHUNK:
                emit(pending)
                pending = ""
        pending += "]"
    emit(pending + "}\n")


def discard_output() -> None:
    """What is left in the buffer would fail again as Python exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
