"""A named command from a function's signature and docstring."""

from __future__ import annotations

import dataclasses
import enum
import inspect
import re
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from ._fields import Field, FieldSpec, kind_of, one_line
from ._values import Plain

_ABSENT = inspect.Parameter.empty
_TYPES = "float, int, bool, str, an Enum or a Literal"


@dataclass
class CommandSpec:
    """A named command's declaration. The native module reads these attributes."""

    name: str
    description: str
    arguments: list[tuple[FieldSpec, Plain | None]]
    """Each with its default, if it has one."""
    results: list[FieldSpec]
    query: bool
    has_one_result: bool
    """The function returns a bare value, and not an object with a field for each result."""

    def to_wire(self, returned: Any) -> list[tuple[str, Plain]]:
        """What the function returned, as its results by name."""
        if self.has_one_result:
            values = [returned]
        elif isinstance(returned, Mapping):
            values = [returned[result.name] for result in self.results]
        else:
            values = [getattr(returned, result.name) for result in self.results]

        pairs = zip(self.results, values, strict=True)
        return [(result.name, result.to_wire(value)) for result, value in pairs]


def describe(function: Callable[..., Any], name: str, query: bool) -> CommandSpec:
    """Raises `TypeError` for an argument or a result that a command cannot have."""
    signature = inspect.signature(function)
    docstring = inspect.getdoc(function) or ""
    scope = _scope(function)

    arguments = []
    for parameter in signature.parameters.values():
        spec = _argument(parameter, name, scope)
        if not spec.description:
            spec.description = _description_in(docstring, parameter.name)
        default = None if parameter.default is _ABSENT else spec.to_wire(parameter.default)
        arguments.append((spec, default))

    returned = _resolve(signature.return_annotation, scope)
    has_one_result = False
    if _has_named_fields(returned):
        hints = typing.get_type_hints(returned, include_extras=True)
    elif returned in (_ABSENT, None, type(None)):
        hints = {}
    else:
        hints = {"result": returned}
        has_one_result = True
    results = [
        _field(key, hint, f"the {key} of {name}", is_result=True) for key, hint in hints.items()
    ]

    # The first paragraph, up to any list of arguments.
    summary = re.split(r"\n\s*\n|\n\s*(?::param|Args:)", docstring, maxsplit=1)[0]
    return CommandSpec(name, one_line(summary), arguments, results, query, has_one_result)


def _argument(parameter: inspect.Parameter, command: str, scope: dict[str, Any]) -> FieldSpec:
    where = f"{parameter.name} of {command}"
    if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
        raise TypeError(f"{where} cannot be given by name: list each argument by itself")
    if parameter.annotation is _ABSENT and parameter.default is _ABSENT:
        raise TypeError(f"{where} has no type: write it as in {parameter.name}: float")
    if parameter.default is None:
        raise TypeError(f"{where} cannot be None: give it a default of its type, or none")

    hint = type(parameter.default) if parameter.annotation is _ABSENT else parameter.annotation
    return _field(parameter.name, _resolve(hint, scope), where, is_result=False)


def _has_named_fields(hint: Any) -> bool:
    """Whether it is a dataclass, a TypedDict or a NamedTuple."""
    if not isinstance(hint, type):
        return False
    return dataclasses.is_dataclass(hint) or typing.is_typeddict(hint) or hasattr(hint, "_fields")


def _scope(function: Callable[..., Any]) -> dict[str, Any]:
    """The globals in which its annotations were written, behind any partial or decorator."""
    original = inspect.unwrap(getattr(function, "func", function))
    own_globals: dict[str, Any] | None = getattr(original, "__globals__", None)
    if own_globals:
        return own_globals

    # It is an object with `__call__`.
    module = sys.modules.get(getattr(original, "__module__", ""))
    return vars(module) if module else {}


def _resolve(hint: Any, scope: dict[str, Any]) -> Any:
    """Evaluates an annotation that is text, as all are under `from __future__`."""
    if not isinstance(hint, str):
        return hint
    # `typing` evaluates only what some object is annotated with.
    holder = type("Holder", (), {"__annotations__": {"hint": hint}})
    return typing.get_type_hints(holder, scope, {}, include_extras=True)["hint"]


def _field(name: str, hint: Any, where: str, *, is_result: bool) -> FieldSpec:
    extras = []
    if typing.get_origin(hint) is Annotated:
        hint, *extras = typing.get_args(hint)

    # Python 3.10 takes `list[int]` for a class too.
    is_class = isinstance(hint, type) and typing.get_origin(hint) is None
    kind = kind_of(hint) if is_class else None
    choices = []
    if typing.get_origin(hint) is Literal:
        choices = list(typing.get_args(hint))
    elif is_class and issubclass(hint, enum.Enum):
        choices = list(hint)

    spec = FieldSpec(name=name, kind="text")
    if choices and all(type(choice) is int for choice in choices):
        spec.kind = "integer"
        spec.labels = [(choice, str(choice)) for choice in choices]
    elif choices:
        # A result stays text, so the caller gets the choice's name, which says more than a number.
        if not is_result:
            spec.set_choices(choices)
    elif kind:
        spec.kind = kind
    else:
        several = ", or for several a NamedTuple, dataclass or TypedDict" if is_result else ""
        raise TypeError(f"{where} cannot be {hint!r}: use {_TYPES}{several}")

    for extra in extras:
        if isinstance(extra, Field):
            spec.describe(extra.unit, extra.range, extra.description)
    return spec


def _description_in(docstring: str, argument: str) -> str:
    """What the docstring says of this argument, in any of the three common styles."""
    # Group 1 is the entry's indentation, and group 2 its text. Deeper lines continue it.
    deeper_line = r"(?:\n\1[ \t]+\S.*)"
    sphinx = rf":param (?:\w+ )?{argument}:(.*{deeper_line}*)"
    numpy = rf"{argument} : .*({deeper_line}+)"
    google = rf"{argument}(?: \(.*?\))?:(.*{deeper_line}*)"

    for style in (sphinx, numpy, google):
        match = re.search(rf"^([ \t]*){style}", docstring, re.MULTILINE)
        if match:
            return one_line(match[2])
    return ""
