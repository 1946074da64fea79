"""Serves a running master's points to EPICS, by Channel Access and pvAccess."""

from __future__ import annotations

import argparse
import contextlib
import importlib.util
import ipaddress
import logging
import os
import re
import signal
import socket
import sys

import bitbus

log = logging.getLogger("bitbus.epics")

_STDERR_DESCRIPTOR = 2


def main() -> int:
    """Runs until Ctrl-C or SIGTERM, and returns the exit code."""
    arguments = _parse()
    if importlib.util.find_spec("softioc") is None:
        sys.exit("bitbus-epics: it needs the extra epics: pip install softioc")

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    # EPICS reads these when it is loaded, so the import must come after.
    os.environ.update(_epics_environment(arguments.listen))
    from ._bridge import serve

    try:
        master = bitbus.connect(arguments.server, timeout=10)
        serve(master, arguments.prefix, allows_writes=arguments.writes)
    except KeyboardInterrupt:
        return 0
    except (bitbus.Error, ValueError) as error:
        sys.exit(f"bitbus-epics: {error}")

    # An IOC cannot add or change a record once it runs. Its clients connect again by themselves.
    log.info("the master's points have changed, so the server starts anew")
    sys.stdout.flush()
    _close_files_at_exec()
    os.execv(sys.executable, [sys.executable, "-m", "bitbus.epics", *sys.argv[1:]])


def _close_files_at_exec() -> None:
    """Has the exec close all but the standard streams, so that the ports are free after it.

    Closing them now would take the sockets from under EPICS's threads, which still run.
    """
    for descriptor in map(int, os.listdir("/dev/fd")):
        if descriptor > _STDERR_DESCRIPTOR:
            with contextlib.suppress(OSError):
                os.set_inheritable(descriptor, False)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("bitbus-epics", description=__doc__)
    parser.add_argument(
        "--server",
        metavar="URL",
        default="http://127.0.0.1:8149",
        help="its token is $BITBUS_TOKEN",
    )
    parser.add_argument(
        "--prefix", type=_prefix, default="bitbus:", help="begins each name (default: bitbus:)"
    )
    parser.add_argument(
        "--writes", action="store_true", help="let any client write, through NAME:SP"
    )
    parser.add_argument(
        "--listen",
        metavar="IP",
        type=_own_address,
        default="127.0.0.1",
        help="(default: 127.0.0.1)",
    )
    return parser.parse_args()


def _prefix(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_:+-]{0,30}", text):
        raise argparse.ArgumentTypeError("use up to 30 letters, digits and _ : + -")
    ends_in_a_word = text[-1:].isalnum()
    return text + ":" if ends_in_a_word else text


def _own_address(text: str) -> str:
    """Checks that it can be bound. EPICS would wait for ever for an address that it cannot have."""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((str(ipaddress.IPv4Address(text)), 0))
    except (ValueError, OSError):
        raise argparse.ArgumentTypeError(
            "give an IPv4 address of this computer, or 0.0.0.0"
        ) from None
    return text


def _epics_environment(listen: str) -> dict[str, str]:
    """Has both servers listen there. On loopback, no beacon or search leaves the computer."""
    settings = {f"EPICS_{server}_INTF_ADDR_LIST": listen for server in ("CAS", "PVAS")}
    if ipaddress.IPv4Address(listen).is_loopback:
        for server, client in ("CAS", "CA"), ("PVAS", "PVA"):
            settings[f"EPICS_{server}_AUTO_BEACON_ADDR_LIST"] = "NO"
            settings[f"EPICS_{server}_BEACON_ADDR_LIST"] = listen
            settings[f"EPICS_{client}_AUTO_ADDR_LIST"] = "NO"
            settings[f"EPICS_{client}_ADDR_LIST"] = listen
    return settings


if __name__ == "__main__":
    sys.exit(main())
