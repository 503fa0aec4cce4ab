"""The `penci` command."""

import gc


def main() -> None:
    """Run the command on the process's arguments."""
    # Most of a short run goes on imports, whose objects the collector would scan again and again.
    gc.set_threshold(200_000)
    from penci.cli.commands import app

    try:
        app(prog_name="penci")
    finally:
        gc.freeze()
