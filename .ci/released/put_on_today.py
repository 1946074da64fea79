#!/usr/bin/env python3
"""Turns an unpacked release into a workspace whose tests run on today's crates and program.

The release's tests, examples, manual and benchmarks stay as they were, and each of its libraries
becomes a re-export of today's. A test that today's tree or a later release has byte for byte is
left out, since it runs there.

Usage: put_on_today.py COMMIT TREE PROGRAM
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

TODAY = Path(__file__).resolve().parents[2]
# Nothing in these libraries is public API.
PRIVATE_CRATES = {"bitbus-cli", "bitbus-config", "bitbus-python"}
TEST_ATTRIBUTE = re.compile(r"^( *)#\[(tokio::)?test\b.*\]$", re.MULTILINE)
# A test with one of these reads a file of its own tree, which may differ from today's.
READS_ITS_TREE = re.compile(r"include_str!|include_bytes!|CARGO_MANIFEST_DIR|current_exe")


def replace(path: Path, pattern: str, replacement: str) -> None:
    path.write_text(re.sub(pattern, replacement, path.read_text(), flags=re.MULTILINE))


def later_releases(commit: str) -> list[str]:
    releases = re.findall(r"^\w+", (TODAY / ".ci/releases").read_text(), re.MULTILINE)
    return releases[releases.index(commit) + 1 :]


def is_as_today(tree: Path, path: Path) -> bool:
    todays = TODAY / path.relative_to(tree)
    return todays.is_file() and todays.read_bytes() == path.read_bytes()


def is_as_in_release(tree: Path, path: Path, commit: str) -> bool:
    command = ["git", "show", f"{commit}:{path.relative_to(tree)}"]
    shown = subprocess.run(command, cwd=TODAY, capture_output=True, check=False)
    return shown.returncode == 0 and shown.stdout == path.read_bytes()


def runs_elsewhere(tree: Path, files: list[Path], commit: str) -> bool:
    if all(is_as_today(tree, path) for path in files):
        return True
    for later in later_releases(commit):
        if all(is_as_in_release(tree, path, later) for path in files):
            return True
    return False


def helpers_of(tree: Path, test_file: Path, tests: Path) -> list[Path]:
    """The files that the tests in `test_file` may call into."""
    parts = test_file.relative_to(tests).parts
    if len(parts) == 1:
        return []
    target = tests / parts[0]
    helpers = [*target.glob("support.rs"), *target.glob("support/**/*.rs")]
    helpers += tree.glob("tests/harness/*.rs")
    for sibling in test_file.parent.glob("*.rs"):
        if sibling.name != "main.rs" and not TEST_ATTRIBUTE.search(sibling.read_text()):
            helpers.append(sibling)
    helpers += test_file.parent.glob("mod.rs")
    for module in re.findall(r"\b(?:crate|super)::(\w+)", test_file.read_text()):
        helpers += target.glob(f"**/{module}.rs")
        helpers += target.glob(f"**/{module}/*.rs")
    return helpers


def leave_out_what_runs_elsewhere(tree: Path, commit: str) -> None:
    unchanged = []
    for tests in [tree / "tests", *tree.glob("*/tests")]:
        for test_file in tests.rglob("*.rs"):
            if READS_ITS_TREE.search(test_file.read_text()):
                continue
            files = [test_file, *helpers_of(tree, test_file, tests)]
            if runs_elsewhere(tree, files, commit):
                unchanged.append(test_file)
    # Only now, since a file may be another's helper.
    for test_file in unchanged:
        replace(test_file, TEST_ATTRIBUTE.pattern, r"\1#[cfg(any())]")


def re_export_today(tree: Path, crate: Path) -> None:
    manifest = crate / "Cargo.toml"
    library = crate / "src/lib.rs"
    settings = manifest.read_text()
    name = re.findall(r'^name = "(.*)"', settings, re.MULTILINE)[0]
    if name in PRIVATE_CRATES:
        library.write_text("//! Nothing public.\n")
        if (crate / "src/main.rs").exists():
            (crate / "src/main.rs").write_text("//! Today's is tested.\nfn main() {}\n")
        return
    _, marker, manual = library.read_text().partition("#[cfg(doctest)]")
    library.write_text(f"//! Re-exports.\npub use today::*;\n{marker}{manual}")
    path = TODAY / crate.relative_to(tree)
    manifest.write_text(f'{settings}\n[dependencies.today]\npackage = "{name}"\npath = "{path}"\n')


def add_todays_features(tree: Path) -> None:
    """Adds a member that asks for all that today's crates ask for.

    Cargo then chooses today's features for every dependency. So it can use what today's build has
    compiled, and all releases share one build of today's crates.
    """
    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    metadata = json.loads(subprocess.check_output(command, cwd=TODAY))
    for package in metadata["packages"]:
        member = tree / "features" / package["name"]
        (member / "src").mkdir(parents=True)
        (member / "src/lib.rs").touch()
        tables = [f'[package]\nname = "as-{package["name"]}"\nedition = "2024"']
        tables.append("[lib]\ntest = false\ndoctest = false")
        for dependency in package["dependencies"]:
            if dependency["name"] == "bitbus-cli":
                continue
            section = f"{dependency['kind']}-dependencies" if dependency["kind"] else "dependencies"
            if dependency["target"]:
                section = f"target.'{dependency['target']}'.{section}"
            source = "path" if "path" in dependency else "version"
            tables.append(
                f"[{section}.{dependency['name']}]\n"
                f"{source} = {json.dumps(dependency.get('path', dependency['req']))}\n"
                f"default-features = {json.dumps(dependency['uses_default_features'])}\n"
                f"features = {json.dumps(dependency['features'])}"
            )
        (member / "Cargo.toml").write_text("\n".join(tables) + "\n")
    replace(tree / "Cargo.toml", r"^members = \[", 'members = ["features/*", ')


def use_todays_profiles(tree: Path) -> None:
    released, _, _ = (tree / "Cargo.toml").read_text().partition("[profile.")
    _, marker, profiles = (TODAY / "Cargo.toml").read_text().partition("[profile.")
    (tree / "Cargo.toml").write_text(released + marker + profiles)


def main(commit: str, tree: Path, program: str) -> None:
    leave_out_what_runs_elsewhere(tree, commit)
    use_todays_profiles(tree)
    # A lock file cannot hold two packages of one name and version, nor a target directory.
    for manifest in [tree / "Cargo.toml", *tree.glob("bitbus-*/Cargo.toml")]:
        replace(manifest, r'^(bitbus.*|)version = "[^"]*"', rf'\1version = "0.0.0-at{commit}"')
        # Only a released library needed this feature, and it would make cargo build today's again.
        replace(manifest, r'"rs4xx",? ?', "")
    for library in [tree / "src/lib.rs", *tree.glob("bitbus-*/src/lib.rs")]:
        re_export_today(tree, library.parents[1])
    add_todays_features(tree)
    shutil.copy(TODAY / "Cargo.lock", tree)
    # The helpers of the tests that are left out.
    replace(tree / "Cargo.toml", r"^\[workspace.lints.rust\]", '\\g<0>\nunused = "allow"')
    for source in tree.rglob("*.rs"):
        replace(source, r'env!\("CARGO_BIN_EXE_bitbus"\)', json.dumps(program))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve(), sys.argv[3])
