"""What MkDocs needs beyond mkdocs.yml: the pages outside docs/, formulas, links in the API overview, offline search."""

import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import crgof

ROOT = Path(__file__).parent.parent
OUTSIDE_DOCS = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "LICENSE": "LICENSE.txt"}

# GitHub's two notations for TeX, $`...`$ and a code block in the language "math", once Markdown has made them HTML.
FORMULAS = {
    "inline": re.compile(r"\$<code>(.*?)</code>\$", re.DOTALL),
    "block": re.compile(r'<div class="math">(.*?)</div>', re.DOTALL),
}

# A page opened from a disk may not start a worker from a file, but it may start one from a string.
SEARCH_WORKER = """if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s], {type: "text/javascript"}));
  window.Worker = class extends Worker {
    constructor() { super(source); }
  };
}
"""


def on_files(files, config):
    """Adds the files that GitHub wants at the top of the repository, with their links moved to match."""
    for name, target in OUTSIDE_DOCS.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        for linked, moved in OUTSIDE_DOCS.items():
            text = text.replace(f"]({linked})", f"]({moved})")
        files.append(File.generated(config, target, content=text))

    (worker,) = (file for file in files if re.search(r"workers/search\.\w+\.min\.js$", file.src_uri))
    script = SEARCH_WORKER % json.dumps(worker.content_string)
    files.append(File.generated(config, config.extra["polyfills"][0], content=script))
    return files


def _with_links(row):
    """A row of the API overview, with each name linked to its entry in the reference."""
    first_cell, separator, rest = row.partition(" | ")
    owner = "crgof"
    if first_cell in ("| `Fit`", "| `Comparison`", "| `Diagnosis`", "| `Analysis`"):
        owner = f"crgof.{first_cell.strip('| `')}"
    elif "pl.col" in first_cell:
        owner = "Expr.crgof"

    def top_level(match):
        return f"[{match[0]}][crgof.{match[1]}]" if match[1] in crgof.__all__ else match[0]

    def member(match):
        nonlocal owner
        link = f"[{match[0]}][{owner}.{match[1]}]"
        if match[1] == "plot":
            # The figures follow their module.
            owner = "crgof.plot"
        return link

    return re.sub(r"`(\w+)`", top_level, first_cell) + separator + re.sub(r"`(\w+)`", member, rest)


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    return "\n".join(_with_links(line) if line.startswith("|") else line for line in markdown.splitlines())


def on_page_content(content, **_):
    """Turns TeX into MathML, which browsers draw with no script."""
    for display, pattern in FORMULAS.items():
        content = pattern.sub(lambda match, display=display: convert(html.unescape(match[1]), display=display), content)
    return content
