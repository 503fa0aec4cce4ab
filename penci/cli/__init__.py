"""The `penci` command."""

import errno
import gc
import os
import sys

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main() -> None:
    """Run the command on the process's arguments."""
    # Most of a short run goes on imports, whose objects the collector would scan again and again.
    gc.set_threshold(200_000)
    from penci.cli.commands import app

    try:
        app(prog_name="penci")
    except OSError as error:  # Files report their own faults, so this is a stream's.
        if error.errno not in _NO_ROOM:
            raise
        # Python would otherwise try again on its way out, and print a second message.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"error: cannot write to standard output: {error.strerror}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()
