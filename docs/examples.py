"""Run the examples of a page, and keep what they print and draw for the site.

The tests run every page. The site uses what they left, and runs only pages that changed since.
"""

import ast
import hashlib
import io
import json
import re
import shlex
import shutil
import tempfile
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any, TypedDict
from unittest.mock import patch

import matplotlib as mpl
from matplotlib import pyplot
from matplotlib.figure import Figure

import xbias
from xbias.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
KEPT = ROOT / "build" / "examples"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


class Output(TypedDict):
    """What one example gave. The files are named from the page's folder in ``KEPT``."""

    text: str
    figures: list[str]
    reports: list[str]


def examples(page: Path) -> list[tuple[str, str]]:
    """Give the language and the code of each example."""
    return EXAMPLE.findall(page.read_text())


def folder_of(page: Path) -> Path:
    return KEPT / page.relative_to(ROOT).with_suffix("")


def outputs_of(page: Path) -> list[Output]:
    """Give the outputs of the last run, unless the examples or xbias have changed since."""
    record = folder_of(page) / f"{_fingerprint(page)}.json"
    if record.exists():
        return json.loads(record.read_text())
    with tempfile.TemporaryDirectory() as empty:
        return run(page, Path(empty))


def run(page: Path, working_folder: Path) -> list[Output]:
    """Run a page's examples in order, with their variables shared."""
    mpl.use("agg")
    kept = folder_of(page)
    shutil.rmtree(kept, ignore_errors=True)
    kept.mkdir(parents=True)
    names: dict[str, Any] = {"__name__": "example"}
    outputs = []
    for number, (language, code) in enumerate(examples(page)):
        with (
            chdir(working_folder),
            patch.dict("os.environ", XBIAS_CACHE=f"{working_folder}/.cache"),
        ):
            text, figures = _captured(language, code, names)
        output = Output(
            text=text.replace(f"{working_folder.resolve()}/", ""),
            figures=[f"{number}-{index}.png" for index in range(len(figures))],
            reports=_keep_new_reports(working_folder, kept),
        )
        for figure, name in zip(figures, output["figures"], strict=True):
            figure.savefig(kept / name, dpi=90, bbox_inches="tight")
        pyplot.close("all")
        outputs.append(output)
    (kept / f"{_fingerprint(page)}.json").write_text(json.dumps(outputs))
    return outputs


def _captured(language: str, code: str, names: dict[str, Any]) -> tuple[str, list[Figure]]:
    """Give what an example prints, with its warnings, and the figures that a notebook shows."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
        warnings.simplefilter("default", xbias.XbiasWarning)
        warnings.showwarning = _print_warning
        try:
            last = _run_python(code, names) if language == "python" else _run_commands(code)
        except Exception as error:
            error.add_note(f"The example:\n{code}\nIt printed:\n{printed.getvalue()}")
            raise
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
    if isinstance(last, Figure) and last not in figures:
        figures.append(last)
    return printed.getvalue(), figures


def _print_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, xbias.XbiasWarning):
        print(f"XbiasWarning: {message}")


def _run_python(code: str, names: dict[str, Any]) -> Any:
    """Give the value of the last line, if that is an expression."""
    module = ast.parse(code)
    last = module.body.pop().value if isinstance(module.body[-1], ast.Expr) else None
    exec(compile(module, "<example>", "exec"), names)
    return last and eval(compile(ast.Expression(last), "<example>", "eval"), names)


def _run_commands(code: str) -> None:
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("$ xbias "):
            try:
                main(shlex.split(line, comments=True)[2:])
            except SystemExit as stopped:
                if stopped.code:
                    raise RuntimeError(f"{line} ended with code {stopped.code}.") from None


def _keep_new_reports(working_folder: Path, kept: Path) -> list[str]:
    names = sorted(path.relative_to(working_folder) for path in working_folder.rglob("*.html"))
    new = [name for name in names if not (kept / name).exists()]
    for name in new:
        (kept / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(working_folder / name, kept / name)
    return [name.as_posix() for name in new]


def _fingerprint(page: Path) -> str:
    return hashlib.sha256(json.dumps([examples(page), _code_digest()]).encode()).hexdigest()[:16]


@cache
def _code_digest() -> str:
    files = [Path(__file__), *sorted(Path(xbias.__file__).parent.rglob("*"))]
    sources = (path for path in files if path.is_file() and "__pycache__" not in path.parts)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
