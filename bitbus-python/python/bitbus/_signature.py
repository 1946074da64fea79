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

_NONE = inspect.Parameter.empty
_TYPES = "float, int, bool, str, an Enum or a Literal"


@dataclass
class CommandSpec:
    """The native module reads these attributes."""

    name: str
    description: str
    arguments: list[tuple[FieldSpec, Plain | None]]
    results: list[FieldSpec]
    query: bool
    has_one_result: bool

    def to_wire(self, returned: Any) -> list[tuple[str, Plain]]:
        if self.has_one_result:
            values = [returned]
        elif isinstance(returned, Mapping):
            values = [returned[result.name] for result in self.results]
        else:
            values = [getattr(returned, result.name) for result in self.results]
        return [(it.name, it.to_wire(v)) for it, v in zip(self.results, values, strict=True)]


def describe(function: Callable[..., Any], name: str, query: bool) -> CommandSpec:
    signature, doc = inspect.signature(function), inspect.getdoc(function) or ""
    scope = _scope(function)
    arguments = []
    for parameter in signature.parameters.values():
        where, default = f"{parameter.name} of {name}", parameter.default
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise TypeError(f"{where} cannot be given by name: list each argument by itself")
        if parameter.annotation is _NONE and default is _NONE:
            raise TypeError(f"{where} has no type: write it as in {parameter.name}: float")
        if default is None:
            raise TypeError(f"{where} cannot be None: give it a default of its type, or none")
        hint = type(default) if parameter.annotation is _NONE else parameter.annotation
        spec = _field(parameter.name, _resolve(hint, scope), where, is_result=False)
        spec.description = spec.description or _documented(doc, parameter.name)
        arguments.append((spec, None if default is _NONE else spec.to_wire(default)))
    returned = _resolve(signature.return_annotation, scope)
    is_record = isinstance(returned, type) and (
        dataclasses.is_dataclass(returned)
        or typing.is_typeddict(returned)
        or hasattr(returned, "_fields")
    )
    has_one = not is_record and returned not in (_NONE, None, type(None))
    hints = {"result": returned} if has_one else {}
    if is_record:
        hints = typing.get_type_hints(returned, include_extras=True)
    results = [_field(key, hint, f"the {key} of {name}", True) for key, hint in hints.items()]
    summary = re.split(r"\n\s*\n|\n\s*(?::param|Args:)", doc, maxsplit=1)[0]
    return CommandSpec(name, one_line(summary), arguments, results, query, has_one)


def _scope(function: Callable[..., Any]) -> dict[str, Any]:
    plain = inspect.unwrap(getattr(function, "func", function))
    module = sys.modules.get(getattr(plain, "__module__", ""))
    return getattr(plain, "__globals__", None) or (vars(module) if module else {})


def _resolve(hint: Any, scope: dict[str, Any]) -> Any:
    """Annotations are text under `from __future__ import annotations`."""
    if not isinstance(hint, str):
        return hint
    holder = type("Holder", (), {"__annotations__": {"hint": hint}})
    return typing.get_type_hints(holder, scope, {}, include_extras=True)["hint"]


def _field(name: str, hint: Any, where: str, is_result: bool) -> FieldSpec:
    extras = []
    if typing.get_origin(hint) is Annotated:
        hint, *extras = typing.get_args(hint)
    is_class = isinstance(hint, type) and typing.get_origin(hint) is None
    spec = FieldSpec(name=name, kind="text")
    choices = list(typing.get_args(hint)) if typing.get_origin(hint) is Literal else []
    if is_class and issubclass(hint, enum.Enum):
        choices = list(hint)
    if choices and all(type(choice) is int for choice in choices):
        spec.kind, spec.labels = "integer", [(choice, str(choice)) for choice in choices]
    elif choices:
        # A caller gets a result's name, which says more than a number.
        if not is_result:
            spec.offer(choices)
    elif is_class and (kind := kind_of(hint)):
        spec.kind = kind
    else:
        several = ", or for several a NamedTuple, dataclass or TypedDict" if is_result else ""
        raise TypeError(f"{where} cannot be {hint!r}: use {_TYPES}{several}")
    for extra in extras:
        if isinstance(extra, Field):
            spec.describe(extra.unit, extra.range, extra.description)
    return spec


def _documented(doc: str, name: str) -> str:
    """Reads Sphinx's, NumPy's and Google's styles."""
    more = r"(?:\n\1[ \t]+\S.*)"
    for style in (
        rf":param (?:\w+ )?{name}:(.*{more}*)",
        rf"{name} : .*({more}+)",
        rf"{name}(?: \(.*?\))?:(.*{more}*)",
    ):
        if found := re.search(rf"^([ \t]*){style}", doc, re.MULTILINE):
            return one_line(found[2])
    return ""
