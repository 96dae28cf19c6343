"""Gather the site's pages in build/manual: the manual with its output, and the code's reference."""

import inspect
import re
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from typer.testing import CliRunner

import xbias
from docs import examples
from docs.examples import ROOT
from xbias.accessor import Accessor
from xbias.cli.main import app
from xbias.core import options
from xbias.core.docstrings import sections
from xbias.jobs.job.schema import JOB_KEYS, VARIABLE_KEYS

PAGES = ROOT / "build" / "manual"
FROM_THE_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def gather() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    shutil.copy(ROOT / "LICENSE", PAGES / "LICENSE.txt")
    pages = {
        "reference/python.md": "# Python\n\n" + _members("xbias", xbias, "##"),
        "reference/accessor.md": "# The .bc accessor\n\n" + _members(".bc", Accessor, "##"),
        "reference/commands.md": _commands(),
        "reference/job-keys.md": _job_keys(),
        "reference/configs.md": _configs(),
    }
    for page in examples.PAGES:
        name = FROM_THE_ROOT.get(page.name) or page.relative_to(ROOT / "docs").as_posix()
        pages[name] = _with_outputs(page, PAGES / name)
    for name, text in pages.items():
        (PAGES / name).write_text(_with_formulas(_with_site_links(text)))


def _with_outputs(page: Path, on_the_site: Path) -> str:
    """Put under each example what it printed, drew and reported."""
    if not examples.examples(page):
        return page.read_text()
    outputs = iter(examples.outputs_of(page))
    folder = on_the_site.with_name(f"{on_the_site.stem}_output")
    shutil.copytree(examples.folder_of(page), folder, ignore=shutil.ignore_patterns("*.json"))
    return examples.EXAMPLE.sub(
        lambda example: example[0] + _shown(next(outputs), folder.name), page.read_text()
    )


def _shown(output: examples.Output, folder: str) -> str:
    parts = [f"![The figure of this example]({folder}/{name})" for name in output["figures"]]
    lines = (textwrap.fill(line, 100) for line in output["text"].rstrip().splitlines())
    if text := "\n".join(lines):
        parts.insert(0, f"```{{.text .output .no-copy}}\n{text}\n```")
    if links := [f"[{name}]({folder}/{name})" for name in output["reports"]]:
        parts.append(f"Open what this example wrote: {', '.join(links)}.")
    return "".join(f"\n{part}\n" for part in parts)


def _with_site_links(markdown: str) -> str:
    """Point links to files outside docs/ at the pages that show those files."""
    for old, new in {
        r"docs/": "",
        r"LICENSE\)": "LICENSE.txt)",
        r"(?:\.\./)?CONTRIBUTING": "contributing",
        r"(\.\./)?\.\./configs\)": r"\1reference/configs.md)",
        r"(\.\./)?\.\./configs/(\w+)\.toml\)": r"\1reference/configs.md#\2)",
    }.items():
        markdown = re.sub(rf"(?<=\]\(){old}", new, markdown)
    return markdown


def _with_formulas(markdown: str) -> str:
    return re.sub(
        r"^```math\n(.*?)^```",
        lambda found: f'<div class="formula">{convert(found[1], display="block")}</div>',
        markdown,
        flags=re.MULTILINE | re.DOTALL,
    )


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
    sys.path.append(str(ROOT / ".venv" / "grib"))  # See the Makefile.
    gather()
