"""Record what a release returns, accepts and shows in its manual; or today's numbers.

git worktree add ../released edc5fcc
python tests/release/record.py edc5fcc ../released
python tests/release/record.py current
"""

import json
import re
import sys
from pathlib import Path
from types import ModuleType

HERE = Path(__file__).parent
#: Rounding to this many digits is a hundred times finer than the comparison.
DIGITS = 12


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def write(name, entries):
    """A JSON object with one entry on each line, so that a change is easy to read."""
    lines = [
        f"{json.dumps(key)}:{json.dumps(rounded(value), separators=(',', ':'))}"
        for key, value in sorted(entries.items())
    ]
    (HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def examples(release):
    """Each page's Python blocks, in order, and every `penci` command."""
    found = {"commands": []}
    for page in (release / "README.md", *sorted(release.glob("docs/*.md"))):
        text = page.read_text(encoding="utf-8")
        for fence, block in re.findall(r"^```([^\n]+)\n(.*?)^```", text, re.M | re.S):
            if "python" in fence:
                found.setdefault(page.name, []).append(block)
            elif fence == "sh":
                found["commands"] += re.findall(r"^penci .*", block, re.M)
    return found


def main(recording, checkout=HERE.parents[1]):
    checkout = Path(checkout).resolve()
    sys.path.insert(0, str(checkout))
    import penci

    if not Path(penci.__file__).is_relative_to(checkout):
        sys.exit(f"penci was imported from {penci.__file__}, not from {checkout}")
    # The cases are this checkout's, whichever penci runs them.
    sys.modules["tests"] = tests = ModuleType("tests")
    tests.__path__ = [str(HERE.parent)]
    from tests.release.comparison import changes
    from tests.release.contents import contents
    from tests.release.interface import interface
    from tests.release.recordings import RELEASES, cases_of, results_of, up_to

    before = results_of(up_to(recording)[:-1])
    found = {name: contents(case) for name, case in cases_of(recording).items()}
    new = {k: v for k, v in found.items() if k not in before or changes(k, v, before[k])}
    write(f"{recording}/results.json", new)
    if recording in RELEASES:
        write(f"{recording}/interface.json", interface())
        write(f"{recording}/examples.json", examples(checkout))


if __name__ == "__main__":
    main(*sys.argv[1:])
