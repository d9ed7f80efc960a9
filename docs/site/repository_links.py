"""An MkDocs hook for links that leave docs/, such as `../../benchmarks/results/leaderboard.md`.

Such a link works on a git host as written. For the site, its target is copied to `repository/`.
A source file becomes a page of code, and a folder becomes a list of its files. A Markdown
page brings the images beside it.
"""

import os
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
COPIES = "repository"
UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#]+")
IMAGE = re.compile(r"!\[[^\]]*\]\(([\w.-]+)\)")
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


def site_path(path: Path) -> str:
    """Where a file or folder of the repository stands in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    ending = "/index.md" if path.is_dir() else ".md" if path.suffix == ".py" else ""
    if path.suffix == ".html":  # The Markdown page of the same name takes NAME.html.
        path = path.with_stem(f"{path.stem}-page")
    return f"{COPIES}/{path.relative_to(ROOT).as_posix()}{ending}"


def target_of(link: str, page: File) -> Path:
    """The path in the repository that a page's link names."""
    source = page.src_uri
    base = ROOT if source.startswith(f"{COPIES}/") else DOCS
    return Path(os.path.normpath((base / source.removeprefix(f"{COPIES}/")).parent / link))


def add(path: Path, files: Files, config: Any) -> None:
    """Put a file, or a folder with its files, into the site. A missing one fails the link check."""
    if not path.exists() or files.get_file_from_path(site_path(path)):
        return
    title = f"{UNSEARCHED}# `{path.relative_to(ROOT).as_posix()}`\n\n"
    content: str | bytes
    if path.is_dir():
        children = [c for c in sorted(path.iterdir()) if c.is_file() and c.name[0] not in "._"]
        content = title
        for child in children:
            add(child, files, config)
            content += f"- [`{child.name}`]({Path(site_path(child)).name})\n"
    elif path.suffix == ".py":
        content = f"{title}````python\n{path.read_text(encoding='utf-8')}````\n"
    else:
        content = path.read_bytes()
    if path.suffix == ".md":
        for image in IMAGE.findall(path.read_text(encoding="utf-8")):
            add(path.with_name(image), files, config)
    files.append(File.generated(config, site_path(path), content=content))


def on_config(config: Any) -> Any:
    """The leaderboard has a Markdown table inside `<details>`."""
    config.markdown_extensions.append("md_in_html")
    return config


def on_files(files: Files, config: Any) -> Files:
    """Add the target of each link that leaves docs/."""
    for page in files.documentation_pages():
        for link in UPWARD_LINK.findall(page.content_string):
            if not (target := target_of(link, page)).is_relative_to(DOCS):
                add(target, files, config)
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point those links at the copies, and a copied leaderboard's links back at the manual."""
    folder = posixpath.dirname(page.file.src_uri)
    return UPWARD_LINK.sub(
        lambda link: posixpath.relpath(site_path(target_of(link[0], page.file)), folder), markdown
    )
