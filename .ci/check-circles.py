#!/usr/bin/env python3
"""Fails if a crate's folders import each other in a circle.

    .ci/check-circles.py SOURCE_FOLDER...

The files and folders that lie side by side are judged together, and a folder counts as one thing,
with all that is in it. A circle among them fails if it passes through a folder. Files alone may
import each other, since to forbid that only makes people cut one type into slices.

A `use`, a re-export and an inline path each import the file that defines the name. A glob imports
the file of its module. `mod name;` imports nothing. Comments, strings and `#[cfg(test)]` modules
are ignored.
"""

import os
import re
import sys
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

RustPath = tuple[str, ...]
Imports = dict[Path, set[Path]]

TOKEN = re.compile(
    r"""(?P<ignored> //[^\n]*
        | [bc]?r(?P<hashes>\#*)".*?"(?P=hashes)
        | [bc]?"(?:\\.|[^"\\])*"
        | b?'(?:\\.[^']*|[^'\\])' )
    | /\* | :: | (?:r\#)?\w+ | \S""",
    re.VERBOSE | re.DOTALL,
)
COMMENT_EDGE = re.compile(r"/\*|\*/")
CFG_TEST = ["#", "[", "cfg", "(", "test", ")", "]"]
ITEMS = {"const", "enum", "fn", "static", "struct", "trait", "type", "union"}
CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(eq=False)
class Module:
    file: Path
    parent: "Module | None"
    children: dict[str, "Module"] = field(default_factory=dict)
    items: set[str] = field(default_factory=set)
    aliases: dict[str, RustPath] = field(default_factory=dict)
    globs: list[RustPath] = field(default_factory=list)
    paths: list[RustPath] = field(default_factory=list)

    def root(self) -> "Module":
        return self.parent.root() if self.parent else self

    def walk(self) -> Iterator["Module"]:
        yield self
        for child in self.children.values():
            yield from child.walk()


# A module, or else the file that defines an item. None is a name from another crate.
Target = Module | Path | None
# The look-ups under way. Globs may refer to each other, and `use a::a` to itself.
Pending = frozenset[tuple[Module, str]]


def tokenise(file: Path) -> deque[str]:
    text = file.read_text(encoding="utf-8")
    position = 0
    tokens = deque[str]()
    while match := TOKEN.search(text, position):
        position = match.end()
        if match[0] == "/*":
            # Block comments nest.
            depth = 1
            while depth and (edge := COMMENT_EDGE.search(text, position)):
                depth += 1 if edge[0] == "/*" else -1
                position = edge.end()
        elif not match["ignored"]:
            tokens.append(match[0].removeprefix("r#"))
    return tokens


def take_group(tokens: deque[str]) -> list[str]:
    """Takes a bracket and everything up to its partner."""
    opener = tokens.popleft()
    group = [opener]
    depth = 1
    while depth:
        token = tokens.popleft()
        group.append(token)
        if token == opener:
            depth += 1
        elif token == CLOSERS[opener]:
            depth -= 1
    return group


def read_use(module: Module, tokens: deque[str], path: RustPath) -> None:
    while tokens[0] not in {"{", "*", "as", ",", "}", ";"}:
        if (token := tokens.popleft()) not in {"::", "$"}:
            path += (token,)
    if tokens[0] == "{":
        while tokens.popleft() != "}":
            if tokens[0] != "}":
                read_use(module, tokens, path)
        return
    path = path[:-1] if path[1:] and path[-1] == "self" else path
    module.paths.append(path)
    if tokens[0] == "*":
        tokens.popleft()
        module.globs.append(path)
    elif tokens[0] == "as":
        tokens.popleft()
        module.aliases[tokens.popleft()] = path
    else:
        module.aliases[path[-1]] = path


def read_child(parent: Module, tokens: deque[str], folder: Path, is_test: bool) -> None:
    name = tokens.popleft()
    body = deque(take_group(tokens)[1:-1]) if tokens[0] == "{" else None
    if is_test:
        return
    file = parent.file
    if body is None:
        file = folder / f"{name}.rs"
        file = file if file.exists() else folder / name / "mod.rs"
        body = tokenise(file)
    parent.children[name] = read_module(Module(file, parent), body, folder / name)


def read_module(module: Module, tokens: deque[str], folder: Path) -> Module:
    depth = 0
    is_test = False
    previous = ""
    while tokens:
        token = tokens.popleft()
        following = tokens[0] if tokens else ""
        if token == "#" and following == "[":
            attribute = take_group(tokens)
            is_test |= [token, *attribute] == CFG_TEST
            # An attribute may hold paths too.
            tokens.extendleft(reversed(attribute))
        elif token == "pub" and following == "(":
            group = take_group(tokens)
            if group[1] != "in":
                tokens.extendleft(reversed(group))
        elif token == "mod":
            read_child(module, tokens, folder, is_test)
            is_test = False
        elif token == "use" and following != "<":
            read_use(module, tokens, ())
        elif token in ITEMS and depth == 0:
            module.items.add(following)
        elif following == "::" and previous != "::":
            path = [token]
            while len(tokens) > 1 and tokens[0] == "::" and tokens[1].isidentifier():
                tokens.popleft()
                path.append(tokens.popleft())
            # A name alone is a call such as `.parse::<u8>()`, whatever module has that name.
            if len(path) > 1:
                module.paths.append(tuple(path))
        elif token in {"{", "}", ";"}:
            depth += {"{": 1, "}": -1, ";": 0}[token]
            is_test = False
        previous = token
    return module


def look_up(module: Module, name: str, is_last: bool, pending: Pending) -> Target:
    # A function may share a module's name, but only a module has a path go on after it.
    if name in module.children and not is_last:
        return module.children[name]
    if name in module.items:
        return module.file
    if (module, name) in pending:
        return None
    pending |= {(module, name)}
    if name in module.aliases:
        return resolve(module, module.aliases[name], is_last, pending)
    if name in module.children:
        return module.children[name]
    for glob in module.globs:
        source = resolve(module, glob, False, pending)
        if isinstance(source, Module) and (found := look_up(source, name, is_last, pending)):
            return found
    return None


def resolve(module: Module, path: RustPath, is_whole: bool, pending: Pending) -> Target:
    target: Target = module
    for place, name in enumerate(path):
        if not isinstance(target, Module):
            break
        if name == "crate":
            target = target.root()
        elif name == "super":
            target = target.parent
        elif name != "self":
            found = look_up(target, name, is_whole and place == len(path) - 1, pending)
            # What a module of this crate has but does not spell out, a macro defines there.
            is_by_macro = found is None and place > 0 and name not in target.aliases
            target = target.file if is_by_macro else found
    return target


def imports_of(root_file: Path) -> Imports:
    root = read_module(Module(root_file, None), tokenise(root_file), root_file.parent)
    imports: Imports = {module.file: set() for module in root.walk()}
    for module in root.walk():
        for path in module.paths:
            target = resolve(module, path, True, frozenset())
            file = target.file if isinstance(target, Module) else target
            if file and file != module.file:
                imports[module.file].add(file)
    return imports


def routes_from(start: Path, imports: Imports) -> dict[Path, list[Path]]:
    """The shortest chain of imports to each entry that can be reached, which may be `start`."""
    routes: dict[Path, list[Path]] = {}
    queue = deque([[start]])
    while queue:
        route = queue.popleft()
        for file in sorted(imports[route[-1]] - routes.keys()):
            routes[file] = [*route, file]
            queue.append(routes[file])
    return routes


def siblings_holding(importer: Path, imported: Path) -> tuple[Path, Path]:
    """The two entries of one folder that are, or that hold, these two different files."""
    folder = Path(os.path.commonpath([importer, imported]))
    return (
        folder / importer.relative_to(folder).parts[0],
        folder / imported.relative_to(folder).parts[0],
    )


def circles(imports: Imports) -> Iterator[str]:
    """Describes a shortest circle through each folder that is in one, with a cause of each step."""
    between_siblings: Imports = defaultdict(set)
    causes: dict[tuple[Path, Path], str] = {}
    for importer, imported_files in sorted(imports.items()):
        for imported in sorted(imported_files):
            step = siblings_holding(importer, imported)
            between_siblings[step[0]].add(step[1])
            causes.setdefault(step, f"  {importer} imports {imported}")

    for folder in sorted(filter(Path.is_dir, between_siblings)):
        route = routes_from(folder, between_siblings).get(folder)
        if route:
            names = " -> ".join(entry.name for entry in route)
            steps = [causes[step] for step in pairwise(route)]
            yield "\n".join([f"a circle in {folder.parent}: {names}", *steps])


def main(folders: list[str]) -> int:
    if not folders:
        print(__doc__, file=sys.stderr)
        return 2
    found: list[str] = []
    for folder in folders:
        roots = [Path(folder, name) for name in ("lib.rs", "main.rs")]
        if not any(root.exists() for root in roots):
            print(f"{folder} has neither lib.rs nor main.rs", file=sys.stderr)
            return 2
        for root in filter(Path.exists, roots):
            found.extend(circles(imports_of(root)))
    for circle in found:
        print(circle)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
