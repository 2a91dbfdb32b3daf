"""The docs' examples run, print what they show, and link to pages that exist.

Python blocks run unless `<!-- not run -->` comes before them; shell blocks only after
`<!-- run -->`. A text block straight after either is its output. UPDATE_DOCS=1 rewrites those.
"""

import doctest
import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import bootstream
from bootstream_service.config.file import read_settings

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>[a-z ]+) -->\n)?```(?P<language>\w+)\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?P<output>(?s:.*?))^```\n)?",
    re.M,
)


def run_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command, environment = ["sh", "-ec", code], os.environ | {"PATH": path}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def examples(page):
    return [
        block
        for block in BLOCK.finditer(page.read_text())
        if block["mark"] == "run" or (block["language"] in ("python", "toml") and not block["mark"])
    ]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_do_what_the_page_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, outputs = {}, []
    for block in examples(page):
        with redirect_stdout(io.StringIO()) as printed:
            if block["language"] == "python":
                exec(block["code"], names)
            elif block["language"] == "toml":
                for variable in re.findall(r"\$\{(\w+)\}", block["code"]):
                    monkeypatch.setenv(variable, "0123456789abcdef" + variable)
                Path("bootstream.toml").write_text(block["code"])
                read_settings(Path("bootstream.toml"))
            else:
                print(run_shell(block["code"]), end="")
        if block["output"] is not None:
            outputs.append((block, printed.getvalue()))

    if os.environ.get("UPDATE_DOCS"):
        text = page.read_text()
        for block, output in reversed(outputs):
            text = text[: block.start("output")] + output + text[block.end("output") :]
        page.write_text(text)
    else:
        assert [output for _, output in outputs] == [block["output"] for block, _ in outputs]


@pytest.mark.parametrize("name", ["Bootstrap", "Experiment", "connect", "weight_matrix"])
def test_the_examples_in_a_docstring_do_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(bootstream, name), globs={}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


def test_the_api_reference_has_every_exported_name():
    listed = re.findall(r"^::: bootstream\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(bootstream.__all__)


def test_every_link_leads_to_a_page_and_a_heading():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            headings = (
                re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor and path.exists() else []
            )
            anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            if not path.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {target}#{anchor}")
    assert not broken
