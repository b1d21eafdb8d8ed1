"""The `sdif` command."""

import gc
import io
import os
import sys


def main() -> None:
    # Threads in the linear algebra cost more to start than they save here, and can change the last digits.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 50, 1000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    from sdif.cli.commands import sdif

    try:
        sdif(prog_name="sdif")
    finally:
        gc.freeze()  # Spares a last scan of the whole model as Python exits.
