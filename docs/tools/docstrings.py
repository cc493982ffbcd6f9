"""Docstrings as Markdown."""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator


def as_markdown(docstring: str | None) -> str:
    """Indented paragraphs and examples become code blocks."""
    paragraphs = inspect.cleandoc(docstring or "").replace("\b\n", "").split("\n\n")
    return "\n\n".join(map(_paragraph, paragraphs))


def _paragraph(text: str) -> str:
    if text.startswith("Examples:"):
        return f"```sh\n{textwrap.dedent(text.removeprefix('Examples:')).strip()}\n```"
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if text.startswith(" "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    return re.sub(r"docs/(\w+\.md)", r"[\1](\1)", prose(text))


def prose(text: str) -> str:
    """One line that is also safe in a table."""
    parts = " ".join(text.split()).replace("``", "`").split("`")
    parts[::2] = [re.sub(r"([_*<$])", r"\\\1", part) for part in parts[::2]]
    return "`".join(parts).replace("|", "\\|")


def attributes(cls: type) -> Iterator[tuple[str, str]]:
    """Each public field and property that the class itself defines, with its docstring, which may be empty."""
    (definition,) = ast.parse(inspect.getsource(cls)).body
    body = list(definition.body)
    for node in definition.body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            body = [*node.body, *body]
    for node, following in itertools.pairwise([*body, None]):
        if isinstance(node, ast.AnnAssign):
            name = ast.unparse(node.target).removeprefix("self.")
            docstring = following.value.value if isinstance(following, ast.Expr) else ""
        elif isinstance(node, ast.FunctionDef):
            name, docstring = node.name, ast.get_docstring(node) or ""
        else:
            continue
        if not name.startswith("_"):
            yield name, docstring
