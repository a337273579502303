"""mkdocs hooks: the README and the changelog are pages of the site, and files that the pages link to are copied in."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
_UPWARD = re.compile(r"\]\((\.\./[^)]+)\)")


def _outside(page, link):
    """The path from the repository's root, of a link that leaves the manual."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
    return None if path.startswith("docs/") else path


def on_files(files, config):
    for source, name in _PAGES.items():
        text = (ROOT / source).read_text().replace("](docs/", "](")
        text = re.sub(r"\]\((?=LICENSE|CHANGELOG|examples/)", "](../", text)
        files.append(File.generated(config, name, content=text))
    pages = files.documentation_pages()
    for name in {_outside(page, link) for page in pages for link in _UPWARD.findall(page.content_string)} - {None}:
        if name not in _PAGES:
            files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, page, **_):
    def inside(match):
        name, depth = _outside(page.file, match[1]), page.file.src_uri.count("/")
        target = _PAGES.get(name, f"source/{name}.txt")
        return f"]({'../' * depth}{target})" if name else match[0]

    return _UPWARD.sub(inside, markdown)
