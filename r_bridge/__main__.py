"""The command `python -m r_bridge`."""

import argparse
import sys

from r_bridge.doctor import doctor


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m r_bridge", description="penci's bridge to R.")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "doctor", help="show what is installed, and the command for what is not"
    )
    command.add_argument(
        "--install",
        action="store_true",
        help="first install what can be: rpy2 with pip, and R packages from your CRAN mirror into "
        "your own R library. Exits with 0 even if some remain missing",
    )
    install = parser.parse_args(argv).install
    return 0 if doctor(install) or install else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
