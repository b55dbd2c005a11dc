"""The manual's site has the whole API under its public names, has its formulas drawn, and needs no network."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT, public_members

pytest.importorskip("mkdocs", reason='the site needs pip install ".[docs]"')


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", folder], cwd=ROOT, check=True)
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in folder.rglob("*.html")}


def test_the_reference_has_every_public_name_and_no_private_one(pages):
    reference = "".join(text for name, text in pages.items() if name.startswith("reference/"))
    paths = {f"crgof.{name}".replace("crgof.expression.", "Expr.crgof.") for name in public_members()}
    assert set(re.findall(r'<h\d id="(\w+\.[\w.]+)"', reference)) == paths - {"crgof.__version__"} | {"Expr.crgof"}
    # An example's traceback, of class "gr", has to name an error as Python does.
    assert re.findall(r'(?<!class="gr">)crgof\._[a-z][\w.]*', reference) == []


def test_formulas_are_mathml(pages):
    formulas = len(re.findall(r"\$`|```math", (ROOT / "docs" / "methods.md").read_text("utf-8")))
    drawn = re.findall(r"<math .*?</math>", pages["methods.html"])
    assert len(drawn) == formulas > 0
    # The converter passes a command that it does not know through as text.
    assert [formula for formula in drawn if "\\" in formula] == []


def test_nothing_is_loaded_from_another_host(pages):
    for name, text in pages.items():
        assert re.findall(r'<(?:script|link|img|iframe)\b[^>]*(?:src|href)="(?:https?:)?//[^"]*', text) == [], name
