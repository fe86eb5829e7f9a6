"""The examples that ship with the package."""

from __future__ import annotations

import filecmp
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowsheet.core.errors import InputError, did_you_mean
from flowsheet.core.files import replacing
from flowsheet.core.results import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, repr=False)
class Examples(Result):
    """Examples by name, and the path of the model if one was copied."""

    examples: dict[str, str]
    model: str | None = None

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"description": self.examples}).rename_axis("example")

    def _content(self) -> dict[str, Any]:
        return {"examples": self.examples, "model": self.model}


def _home() -> Path:
    package = Path(__file__).parent.parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"  # a checkout


def list_examples() -> dict[str, str]:
    """Each example's name, and the first line of its README."""
    readmes = sorted(_home().glob("*/README.md"))
    return {file.parent.name: file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for file in readmes}


def example(name: str, folder: str | os.PathLike[str] | None = None) -> Path:
    """Copy an example to `folder`, by default its name, and return the path of its model.yaml.

    A file that is already there with other contents is never overwritten.
    """
    if name not in list_examples():
        raise InputError(f"there is no example `{name}`", did_you_mean(name, list_examples()))
    target = Path(name if folder is None else folder)
    files = [file for file in sorted((_home() / name).iterdir()) if file.is_file()]
    for file in files:
        if (target / file.name).exists() and not filecmp.cmp(file, target / file.name, shallow=False):
            raise InputError(
                f"{target / file.name} exists and differs from the example", "Move it, or work in another folder."
            )
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {target}: {error.strerror}") from None
    for file in files:
        with replacing(target / file.name) as scratch:
            shutil.copyfile(file, scratch)
    return target / "model.yaml"
