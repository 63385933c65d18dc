"""What MkDocs adds to these pages: the README as the first, and a page of the docstrings."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import foldwise


class FencedExamples(griffe.Extension):
    """Markdown would take a docstring's `>>>` for a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if text := obj.docstring:
            text.value = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text.value)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.config_file_path).with_name("README.md").read_text(encoding="utf-8")
    names = [name for name in foldwise.__all__ if not name.startswith("_")]
    pages = {
        "index.md": readme.replace("](docs/", "]("),
        "api.md": "\n\n".join(["# Docstrings", *(f"::: foldwise.{name}" for name in names)]),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
