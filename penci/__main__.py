"""`python -m penci` is the `penci` command."""

from penci.cli import main

main()
