"""MkDocs hooks.

Pages link to files outside `docs/`, such as the example rulebooks, by relative paths that work in a checkout. The site
gets a page for each such file, so that those links work there too. A link to a missing file fails the strict build.
"""

import json
import logging
import os
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from docs.tools import python_api
from docs.tools.common import DOCS, ROOT

log = logging.getLogger("mkdocs.hooks.repository")

_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
_UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"
_LANGUAGES = {".py": "python", ".yaml": "yaml", ".yml": "yaml", ".json": "json", ".sql": "sql"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds a page for each file or folder outside `docs/` that the manual links to."""
    waiting = [DOCS / file.src_uri for file in files.documentation_pages()]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        text = _as_markdown(source)
        if not source.is_relative_to(DOCS):
            files.append(File.generated(config, _uri(source), content=_UNSEARCHED + _relinked(text, source)))
        for link in _LINK.findall(text) if _has_links(source) else []:
            target = _target(link, source)
            if not (target.exists() and target.is_relative_to(ROOT)):
                log.warning("%s links to %s, which is not in the repository.", source.relative_to(ROOT), link)
            elif target not in seen and not target.is_relative_to(DOCS):
                seen.add(target)
                waiting.append(target)
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.src_uri == python_api.PAGE:
        return python_api.for_the_site()
    return markdown if page.file.generated_by else _relinked(markdown, DOCS / page.file.src_uri)


def _has_links(source: Path) -> bool:
    return source.is_dir() or source.suffix in (".md", ".ipynb")


def _target(link: str, source: Path) -> Path:
    return Path(os.path.normpath(source.parent / link))


def _uri(path: Path) -> str:
    """Where a file of the repository is among the site's sources."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _relinked(text: str, source: Path) -> str:
    def relink(link: re.Match[str]) -> str:
        target = _target(link[0], source)
        if not target.is_relative_to(ROOT):
            return link[0]
        return posixpath.relpath(_uri(target), posixpath.dirname(_uri(source)) or ".")

    return _LINK.sub(relink, text) if _has_links(source) else text


def _as_markdown(source: Path) -> str:
    title = f"# `{source.relative_to(ROOT)}`\n\n"
    if source.is_dir():
        names = sorted(each.name for each in source.iterdir() if each.suffix in _LANGUAGES)
        return title + "".join(f"- [`{name}`]({source.name}/{name})\n" for name in names)
    text = source.read_text()
    if source.suffix == ".md":
        return text
    if source.suffix == ".ipynb":
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
        return "\n\n".join(_fenced(cell, "python") if kind == "code" else cell for kind, cell in cells)
    return title + _fenced(text, _LANGUAGES.get(source.suffix, "text"))


def _fenced(code: str, language: str) -> str:
    return f"`````{language}\n{code.rstrip()}\n`````\n"
