"""A MkDocs hook that fills the command's page with the options of its parser."""

import argparse
import html

from napari_scs.cli.arguments import build_parser

PLACEHOLDER = "<!-- options -->"


def _spelling(action: argparse.Action) -> str:
    values = action.metavar or action.dest.upper()
    if action.choices:
        values = "{" + ",".join(action.choices) + "}"
    elif isinstance(values, tuple):
        values = " ".join(values)
    words = [", ".join(action.option_strings), values if action.nargs != 0 else ""]
    return " ".join(filter(None, words))


def _section(name: str, parser: argparse.ArgumentParser) -> str:
    # argparse has no public way to list a parser's arguments.
    actions = [action for action in parser._actions if action.dest != "help"]
    needed = [_spelling(action).split(", ")[-1] for action in actions if action.required]
    rows = [f"| `{_spelling(action)}` | {html.escape(action.help or '')} |" for action in actions]
    usage = " ".join(["napari-scs", name, *needed, "[options]"])
    head = [f"## {name}", "", parser.description, "", f"`{usage}`", ""]
    return "\n".join([*head, "| Argument | Meaning |", "| --- | --- |", *rows])


def on_page_markdown(markdown: str, **_) -> str:
    if PLACEHOLDER not in markdown:
        return markdown
    [commands] = (action.choices for action in build_parser()._actions if action.choices)
    return markdown.replace(PLACEHOLDER, "\n\n".join(map(_section, commands, commands.values())))
