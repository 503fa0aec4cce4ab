"""The `penci` command."""


def main() -> None:
    """Run the command on the process's arguments."""
    from penci.cli.commands import app

    app(prog_name="penci")
