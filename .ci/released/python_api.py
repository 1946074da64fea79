#!/usr/bin/env python3
"""Fails if a public name of a released Python package is gone, or refuses a call that it took.

Usage: python_api.py FOLDER, where FOLDER holds the released package and today's is installed.
"""

import importlib
import inspect
import json
import os
import subprocess
import sys
from inspect import Parameter
from typing import NamedTuple

MODULES = ("bitbus", "bitbus.aio")
# Users get these from the package, and never construct them.
HANDED_OUT = ("Group", "Peer", "Point", "StationHandle", "Subscription")
# The default became None, which stands for the same value, so that a choice can be told from none.
RESPELLED = {"bitbus.Station has safe_on=('exit', 'stop', 'reset')"}
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


class Api(NamedTuple):
    offers: list[str]
    """What a caller may rely on. It may only grow."""
    demands: dict[str, list[str]]
    """The arguments that a call of each function must give. These may only shrink."""

    def add(self, name: str, member: object) -> None:
        self.offers.append(name)
        if inspect.iscoroutinefunction(member):
            self.offers.append(f"{name} is async")
        # Python itself calls a method such as __exit__.
        if not callable(member) or name.endswith(("__", *HANDED_OUT)):
            return
        try:
            parameters = inspect.signature(member).parameters.values()
        except ValueError:
            return  # It is inherited from a built-in type.
        self.demands[name] = []
        for position, parameter in enumerate(parameters):
            if parameter.kind in POSITIONAL:
                self.offers.append(f"{name} takes {parameter.name} at position {position}")
            if parameter.kind in NAMED:
                self.offers.append(f"{name} takes {parameter.name}=")
            if parameter.kind not in POSITIONAL + NAMED:
                self.offers.append(f"{name} takes {parameter.kind.description} arguments")
            elif parameter.default is Parameter.empty:
                self.demands[name].append(parameter.name)
            elif " at 0x" not in repr(parameter.default):
                self.offers.append(f"{name} has {parameter.name}={parameter.default!r}")

    def add_class(self, name: str, kind: type) -> None:
        for base in kind.__mro__[1:]:
            if not base.__module__.startswith("bitbus") or issubclass(base, BaseException):
                self.offers.append(f"{name} is a {base.__name__}")
        for field in getattr(kind, "__dataclass_fields__", ()):
            if not field.startswith("_"):
                self.offers.append(f"{name}.{field}")
        for attribute, member in inspect.getmembers(kind):
            is_protocol = attribute.endswith("__") and inspect.isfunction(member)
            if attribute != "__init__" and (is_protocol or not attribute.startswith("_")):
                self.add(f"{name}.{attribute}", member)


def describe() -> Api:
    api = Api([], {})
    for module in map(importlib.import_module, MODULES):
        for attribute in module.__all__:
            member = getattr(module, attribute)
            name = f"{module.__name__}.{attribute}"
            api.add(name, member)
            if isinstance(member, type):
                api.add_class(name, member)
    return api


def breaches(released: Api, today: Api) -> list[str]:
    gone = {*released.offers} - {*today.offers} - RESPELLED
    found = [f"no longer true: {fact}" for fact in sorted(gone)]
    for name, demanded in released.demands.items():
        for parameter in today.demands.get(name, []):
            if parameter not in demanded:
                found.append(f"{name} now needs {parameter}")
    return found


def main(folder: str) -> None:
    command = [sys.executable, __file__, "--describe"]
    described = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder})
    released = Api(*json.loads(described))
    if "bitbus.Station.point takes safe=" not in released.offers:
        sys.exit(f"the package in {folder} was not understood")
    if found := breaches(released, describe()):
        sys.exit("\n".join(found))
    print(f"all {len(released.offers)} facts of the released Python API hold")


if __name__ == "__main__":
    if sys.argv[1] == "--describe":
        print(json.dumps(describe()))
    else:
        main(sys.argv[1])
