"""Record what release 1.0.0 (commit 2bb64b6) returns, accepts and shows in its manual.

git worktree add ../released 2bb64b6
python tests/release/record.py ../released
"""

import json
import re
import sys
from pathlib import Path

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


def main(release):
    sys.path.insert(0, str(release))
    from cases import CASES, penci
    from contents import contents
    from interface import interface

    if not Path(penci.__file__).is_relative_to(release):
        sys.exit(f"penci was imported from {penci.__file__}, not from {release}")
    write("results.json", {name: contents(case) for name, case in CASES.items()})
    write("interface.json", interface())
    write("examples.json", examples(release))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
