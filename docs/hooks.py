"""MkDocs hooks that let the same Markdown serve in the repository and on the site."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
# Pages that lie outside docs/, by their names on the site.
OUTSIDE = {
    "index.md": "README.md",
    "changelog.md": "CHANGELOG.md",
    "contributing.md": "CONTRIBUTING.md",
    "examples.md": "examples/README.md",
}
_ON_THE_SITE = {path: name for name, path in OUTSIDE.items()}
_LOCAL_LINK = re.compile(r"\[(?P<text>[^\]]*)\]\((?!\w+:)(?P<path>[^)#]+)(?P<anchor>#[^)]*)?\)")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, path in OUTSIDE.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links at the site's pages. The site has no source code, so a link to it is a path."""
    folder = posixpath.dirname(OUTSIDE.get(page.file.src_uri, "docs/"))

    def on_the_site(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(folder, link["path"]))
        if path in _ON_THE_SITE or path.startswith("docs/"):
            name = _ON_THE_SITE.get(path, path.removeprefix("docs/"))
            return f"[{link['text']}]({name}{link['anchor'] or ''})"
        is_path = path.endswith(link["text"].strip("`/"))
        return f"`{path}`" if is_path else f"{link['text']} (`{path}`)"

    return _LOCAL_LINK.sub(on_the_site, markdown)
