#!/usr/bin/env python3
"""Checks the `rust-version` in Cargo.toml, as far as the installed compilers allow.

With that toolchain installed, it compiles the workspace with it. In any case, no locked dependency
may ask for a later one. Clippy covers the rest that can be known without the compiler: its
`incompatible_msrv` refuses parts of the standard library that came later.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def output_of(*command: str) -> str:
    return subprocess.check_output(command, cwd=ROOT, text=True)


def major_and_minor(version: str) -> list[int]:
    return [int(part) for part in version.split(".")[:2]]


def installed_toolchain(version: str) -> str | None:
    if not shutil.which("rustup"):
        return None
    for line in output_of("rustup", "toolchain", "list").splitlines():
        if line.startswith((f"{version}-", f"{version}.")):
            return line.split()[0]
    return None


def main() -> int:
    metadata = json.loads(output_of("cargo", "metadata", "--locked", "--format-version=1"))
    packages = metadata["packages"]
    least = next(package["rust_version"] for package in packages if package["name"] == "bitbus")

    status = 0
    for package in packages:
        needed = package["rust_version"]
        if needed and major_and_minor(needed) > major_and_minor(least):
            print(f"{package['name']} {package['version']} needs Rust {needed}, not {least}")
            status = 1
    if status:
        return status

    toolchain = installed_toolchain(least)
    if not toolchain:
        print(
            f"No dependency needs more than Rust {least}, which is not installed and was not run."
        )
        return 0
    check = ["cargo", f"+{toolchain}", "check", "--workspace", "--locked"]
    return subprocess.call([*check, "--target-dir", "target/least-rust"], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
