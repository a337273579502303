"""mkdocs hooks: the README is the site's first page, and files that the pages link to are copied in."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](").replace("](LICENSE", "](../LICENSE")
    files.append(File.generated(config, "index.md", content=readme))
    text = "".join(page.content_string for page in files.documentation_pages())
    for name in set(re.findall(r"\]\(\.\./([^)]+)\)", text)):
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\(\.\./([^)]+)\)", r"](source/\1.txt)", markdown)
