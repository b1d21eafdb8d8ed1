"""The `sdif` command."""

import gc
import io
import os
import sys

from sdif.cli import interrupts

_COLLECTIONS = (2_000_000, 5, 100)  # A large model is a million objects with no cycles, and not worth a scan.


def main() -> None:
    """Run the `sdif` command on the arguments of the process, and exit."""
    interrupts.listen()
    # Threads in the linear algebra cost more to start than they save here, and can change the last digits.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(*_COLLECTIONS)
    gc.disable()  # Until there is a result to print.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    from sdif.cli.commands import sdif
    from sdif.output.stream import discard_output, is_out_of_room

    try:
        sdif(prog_name="sdif")
    except OSError as error:
        if not is_out_of_room(error):
            raise
        discard_output()
        sys.stderr.write(f"sdif: error: cannot write the output: {error.strerror}\n")
        sys.exit(2)
    finally:
        gc.freeze()  # Spares a last scan of the whole model as Python exits.
