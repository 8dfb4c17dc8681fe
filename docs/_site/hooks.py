"""MkDocs hooks that put the scripts to which the manual links into the site, each as a page."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
#: A link from a page to a Python file of the repository.
SCRIPT = re.compile(r"\]\((?:\.\./)+([\w/]+\.py)\)")


def page_of(script):
    return f"source/{script.removesuffix('.py')}.md"


def on_files(files, config):
    linked = {script for page in files.documentation_pages() for script in SCRIPT.findall(page.content_string)}
    for script in sorted(linked):
        code = (ROOT / script).read_text(encoding="utf-8")
        files.append(File.generated(config, page_of(script), content=f"# `{script}`\n\n```python\n{code}```\n"))
    return files


def on_page_markdown(markdown, page, **_):
    folder = posixpath.dirname(page.file.src_uri) or "."
    return SCRIPT.sub(lambda link: f"]({posixpath.relpath(page_of(link[1]), folder)})", markdown)
