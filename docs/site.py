"""Hooks for MkDocs. The pages are written to read in the repository; these bring what they link to into the site."""

import json
import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).parent
ROOT = DOCS.parent
PAGES = {ROOT / "README.md": "index.md", ROOT / "data/README.md": "data.md"}
PAGES |= {path: f"notebooks/{path.stem}.md" for path in DOCS.glob("notebooks/*.ipynb")}
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^)#]+)")


def place_of(path):
    """Say where a file of the repository lies in the site. Source code is shown as text."""
    if path in PAGES:
        return PAGES[path]
    return path.relative_to(DOCS).as_posix() if DOCS in path.parents else f"source/{path.relative_to(ROOT)}.txt"


def targets(source, text):
    return [(source.parent / link).resolve() for link in LINK.findall(text)]


def relinked(source, text):
    here = Path(place_of(source)).parent
    places = iter(map(place_of, targets(source, text)))
    return LINK.sub(lambda _: Path(os.path.relpath(next(places), here)).as_posix(), text)


def output_as_markdown(output):
    shown = {kind: "".join(content) for kind, content in output.get("data", {}).items()}
    if "image/png" in shown:
        return f'<img alt="A plot" style="max-height: 30rem" src="data:image/png;base64,{shown["image/png"].strip()}">'
    text = shown.get("text/plain") or "".join(output.get("text", ""))
    return shown.get("text/html") or f"```text\n{text.rstrip()}\n```"


def text_of(path):
    if path.suffix != ".ipynb":
        return path.read_text("utf-8")
    blocks = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        blocks += map(output_as_markdown, cell.get("outputs", []))
    return "\n\n".join(blocks)


def on_files(files, config):
    for path, place in PAGES.items():
        files.append(File.generated(config, place, content=relinked(path, text_of(path))))
    linked = {target for page in (*PAGES, *DOCS.rglob("*.md")) for target in targets(page, text_of(page))}
    for path in linked - PAGES.keys():
        if DOCS not in path.parents and path.is_file():
            files.append(File.generated(config, place_of(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, config, files):
    return markdown if page.file.generated_by else relinked(DOCS / page.file.src_uri, markdown)
