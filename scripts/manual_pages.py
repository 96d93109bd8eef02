"""A MkDocs hook for the pages that live elsewhere: the READMEs, the notebooks and the API."""

import base64
import html
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
MODULES = ("models", "weights", "priors", "families", "plot", "ops", "data")


# A prior's other methods serve the solvers, and are not public.
OPTIONS = {
    "priors": '    options: {filters: ["!^(_|log_|broadcast|mean_and_root|proper|field)"]}\n'
}


def on_files(files: Files, config: Any) -> Files:
    for name, content in _pages():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links and tables that work in the repository become those of the site."""
    # GitHub needs a bar in a table's code escaped, and MkDocs would show the backslash.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    # In the site the notebooks lie inside docs/, so a link to or from them takes one step less.
    markdown = re.sub(r"\]\((?:\.\./)?([\w./]+)\.ipynb\)", r"](\1.md)", markdown)
    markdown = re.sub(r"\]\((\.\./)?docs/", r"](\1", markdown)
    return markdown.replace("](data/README.md)", "](data.md)")


def _pages() -> Iterator[tuple[str, str | bytes]]:
    yield "index.md", (ROOT / "README.md").read_text(encoding="utf-8")
    yield "data.md", (ROOT / "data" / "README.md").read_text(encoding="utf-8")
    yield "api/functions.md", "# sz\n\n::: spatialzoo\n"
    for module in MODULES:
        yield (
            f"api/{module}.md",
            f"# sz.{module}\n\n::: spatialzoo.{module}\n{OPTIONS.get(module, '')}",
        )
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        yield from _notebook(path)


def _notebook(path: Path) -> Iterator[tuple[str, str | bytes]]:
    """Its stored figures, then its page."""
    parts: list[str] = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(
            _with_mathml(source) if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
        )
        for output in cell.get("outputs", []):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                figure = f"{path.stem}_{len(parts)}.png"
                yield f"notebooks/{figure}", base64.b64decode(data["image/png"])
                parts.append(f"![The figure of the code above]({figure})")
            else:
                text = html.escape(data.get("text/plain") or "".join(output.get("text", [])))
                parts.append(
                    f'<div class="output">{data.get("text/html", f"<pre>{text}</pre>")}</div>'
                )
    yield f"notebooks/{path.stem}.md", "\n\n".join(parts)


def _with_mathml(text: str) -> str:
    """So that the manual needs no script from the network."""

    def mathml(match: re.Match[str]) -> str:
        return convert(match[2], display="block" if len(match[1]) == 2 else "inline")

    return re.sub(r"(\$\$?)(.+?)\1", mathml, text, flags=re.DOTALL)
