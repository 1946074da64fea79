#!/usr/bin/env python3
"""Fails on the compressed forms that clippy and ruff have no lint for.

    .ci/check-style.py [PATH...]

It reads the Rust and Python files that git knows, or does not ignore, under each PATH.
CONTRIBUTING.md gives the reasons.
"""

import ast
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

# Comments, strings and characters, in which nothing is judged.
RUST_TEXT = re.compile(
    r"""//[^\n]*
    | \b[bc]?r(?P<hashes>\#*)".*?"(?P=hashes)
    | "(?:\\.|[^"\\])*"
    | '(?:\\.[^']*|[^'\\])'""",
    re.VERBOSE | re.DOTALL,
)
# Brackets with what is in them, nested up to three deep.
INNERMOST = r"\([^()]*\)"
GROUP = rf"\((?:[^()]|\((?:[^()]|{INNERMOST})*\))*\)"
# A tuple of plain names. One with a variant in it is a pattern that can fail, and is fine.
NAMES = rf"(?!\(\))(?![^=]*\b(?:Some|Ok|Err)\(){GROUP}"
RUST_RULES = {
    rf"\blet {NAMES}(?::[^=;]*)? =\s+(?:\(|Default::default\(\))": "give each name its own let",
    rf"(?:^ *|=> |\breturn ){NAMES} =\s": "assign one thing in each statement",
    r"\breturn [\w.*\[\]]+ [-+|]?= ": "assign first, and then return",
    r"\.filter\(\|_\|": "use if for a condition that does not depend on the item",
    r"\.for_each\(": "use for or if let, so that the effect shows",
    r"\|[^|\n]*(?<![\w.])it\b[^|\n]*\|": "name a closure's argument for what it is",
    # `Timing::LONGEST_DELAY` is a released name.
    r"\b(?!LONGEST_DELAY)(?:MOST|LONGEST|SHORTEST)_[A-Z]": "name a limit MAX_ or MIN_",
}

Finding = tuple[int, str]


def blank(match: re.Match[str]) -> str:
    return '""' + "\n" * match[0].count("\n")


def check_rust(source: str) -> Iterator[Finding]:
    code = RUST_TEXT.sub(blank, source)
    for pattern, remedy in RUST_RULES.items():
        for match in re.finditer(pattern, code, re.MULTILINE):
            yield code.count("\n", 0, match.start()) + 1, remedy


def check_python(source: str) -> Iterator[Finding]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Assign):
            unpacks = isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
            if unpacks or len(node.targets) > 1:
                yield node.lineno, "assign one thing in each statement"
        elif isinstance(node, ast.arg) and node.arg == "it":
            yield node.lineno, "name an argument for what it is"
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            if node.id == "it":
                yield node.lineno, "name a variable for what it is"
            elif re.match(r"_?(MOST|LONGEST|SHORTEST)_", node.id):
                yield node.lineno, "name a limit MAX_ or MIN_"


def source_files(paths: list[str]) -> list[Path]:
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "--", *paths]
    names = subprocess.check_output(command, text=True).splitlines()
    files = [Path(name) for name in names]
    return [file for file in files if file.suffix in {".rs", ".py"} and file.exists()]


def main(paths: list[str]) -> int:
    files = source_files(paths)
    if not files:
        print("found no Rust or Python file to check", file=sys.stderr)
        return 2
    status = 0
    for file in files:
        check = check_rust if file.suffix == ".rs" else check_python
        for line, remedy in sorted(check(file.read_text(encoding="utf-8"))):
            print(f"{file}:{line}: {remedy}")
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
