"""The examples in the docs run, page by page, and so do the commands in each example's README."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

from flowsheet.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path.parent.name for path in (ROOT / "examples").glob("*/README.md"))
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line[2:], comments=True) for line in lines if line.startswith("$ ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_on_a_page_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("__docs__")
    for language, title, body in FENCE.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python" and ("cyipopt" not in body or _is_installed("cyipopt")):
            exec(compile(body, str(page), "exec"), vars(module))
        elif language == "console":
            for program, *arguments in commands(body):
                if program == "flowsheet" and ("cyipopt" not in arguments or _is_installed("cyipopt")):
                    assert main(arguments) == 0, capsys.readouterr().err


def _is_installed(name):
    import importlib.util

    return importlib.util.find_spec(name) is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)(?:#[^)]*)?\)", re.sub(r"`[^`\n]*`", "", text))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_from_a_copy_with_no_compiler(name, tmp_path):
    # Only the environment's own programs are on the path, and the installed package is the one that runs.
    environment = {**os.environ, "PATH": str(Path(sys.executable).parent), "CC": "no-compiler"}
    readme = (ROOT / "examples" / name / "README.md").read_text(encoding="utf-8")
    steps = [step for language, _, body in FENCE.findall(readme) if language == "console" for step in commands(body)]
    assert steps, "an example's README gives its commands"
    for program, *arguments in [["flowsheet", "example", name], *steps]:
        command = [shutil.which(program, path=environment["PATH"]), *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
