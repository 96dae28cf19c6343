"""Gather the site's pages in build/manual: the manual, and a reference made from the code."""

import inspect
import re
import shutil
import textwrap
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from typer.testing import CliRunner

import xbias
from xbias.accessor import Accessor
from xbias.cli.main import app
from xbias.core import options
from xbias.core.docstrings import sections
from xbias.jobs.job.schema import JOB_KEYS, VARIABLE_KEYS

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build" / "manual"


def gather() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    (PAGES / "reference").mkdir()
    pages = {
        **{path.name: path.read_text() for path in PAGES.glob("*.md")},
        "index.md": _from_the_root("README.md"),
        "contributing.md": _from_the_root("CONTRIBUTING.md"),
        "LICENSE.txt": (ROOT / "LICENSE").read_text(),
        "reference/python.md": "# Python\n\n" + _members("xbias", xbias, "##"),
        "reference/accessor.md": "# The .bc accessor\n\n" + _members(".bc", Accessor, "##"),
        "reference/commands.md": _commands(),
        "reference/job-keys.md": _job_keys(),
        "reference/configs.md": _configs(),
    }
    for path, text in pages.items():
        (PAGES / path).write_text(_for_the_site(text))


def _for_the_site(markdown: str) -> str:
    """Turn links to job files into links to their page, and formulas into MathML."""
    markdown = re.sub(r"\]\(\.\./configs/(\w+)\.toml\)", r"](reference/configs.md#\1)", markdown)
    markdown = markdown.replace("](../configs)", "](reference/configs.md)")
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f"<div>{convert(found[1], display='block')}</div>",
        markdown,
        flags=re.MULTILINE | re.DOTALL,
    )


def _from_the_root(name: str) -> str:
    text = (ROOT / name).read_text().replace("](docs/", "](")
    return text.replace("](LICENSE)", "](LICENSE.txt)").replace("](CONTRIBUTING", "](contributing")


def _members(prefix: str, owner: Any, heading: str) -> str:
    parts = []
    for name in sorted(dir(owner), key=str.lower):
        thing = getattr(owner, name, None)
        is_container = inspect.isclass(thing) or inspect.ismodule(thing)
        is_call = inspect.isfunction(thing) or isinstance(thing, property)
        if name.startswith("_") or not (is_container or is_call):
            continue
        parts.append(f"{heading} {prefix}.{name}\n\n{_signature(name, thing)}{_docstring(thing)}")
        if is_container:
            parts.append(_members(name, thing, heading + "#"))
    return "\n\n".join(parts)


def _signature(name: str, thing: Any) -> str:
    if not inspect.isfunction(thing):
        return ""
    given = inspect.signature(thing).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    call = textwrap.fill(f"{name}{inspect.Signature(plain)}", 80, subsequent_indent="    ")
    return f"```python\n{call}\n```\n\n"


def _docstring(thing: Any) -> str:
    parts = []
    for title, text in sections(thing.__doc__).items():
        if title == "Examples":
            text = f"```pycon\n{text}\n```"
        elif title in ("Parameters", "Returns", "Raises", "Warns", "Attributes"):
            text = re.sub(r"^(\S.*)\n    ", r"\n`\1`\n:   ", text, flags=re.MULTILINE)
        text = re.sub(r"doi:(\S*\w)", r"[doi:\1](https://doi.org/\1)", text).replace("::\n", ":\n")
        parts.append(f"**{title}**\n\n{text}" if title else text)
    return "\n\n".join(parts)


def _commands() -> str:
    parts = ["# Commands\n\nThe examples run in the folder that `xbias demo` writes."]
    for name in (each.callback.__name__ for each in app.registered_commands):
        shown = CliRunner().invoke(app, [name, "--help"], catch_exceptions=False, prog_name="xbias")
        parts.append(f"## xbias {name}\n\n```text\n{shown.output}```")
    return "\n\n".join(parts)


def _job_keys() -> str:
    roles = ("ref", "hist", "sim")
    tables = [each if isinstance(each, tuple) else (each,) for each in vars(options).values()]
    tables += [map(options.files_of, roles), options.naming_of(*roles), options.RESOURCES]
    known = {o.name: o for table in tables for o in table if isinstance(o, options.Option)}
    parts = [
        "# Job keys\n\nEvery job needs `output`, the pattern of its outputs' paths, and "
        "`variables`, a list of names or a table for each. [Batch jobs](../jobs.md) has examples."
    ]
    whole = JOB_KEYS - {"output", "variables"}
    for title, keys in {"For the whole job": whole, "For each variable": VARIABLE_KEYS}.items():
        rows = (
            f"| `{o.name}` | {'' if o.default is None else f'`{o.default}`'} | {o.help} |"
            for o in (known[key] for key in sorted(keys))
        )
        parts.append("\n".join([f"## {title}\n", "| Key | Default | Meaning |\n|-|-|-|", *rows]))
    return "\n\n".join(parts)


def _configs() -> str:
    jobs = sorted((ROOT / "configs").glob("*.toml"))
    listed = (f"## {path.stem}\n\n```toml\n{path.read_text()}```" for path in jobs)
    return "# Example jobs\n\nThese are the files in `configs/`.\n\n" + "\n\n".join(listed)


if __name__ == "__main__":
    gather()
