"""The `bitbus` program."""

import signal
import sys

from ._native import run_program


def main() -> int:
    """Runs it with this process's arguments, and returns its exit code."""
    # The program deals with Ctrl-C itself.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return run_program(["bitbus", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
