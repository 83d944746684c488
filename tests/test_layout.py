"""What import-linter cannot check of the layout."""

from collections import Counter
from pathlib import Path

import crmodels as crm

PACKAGE = Path(crm.__file__).parent
IN_EVERY_FOLDER = {"__init__", "entry", "model", "results"}


def test_no_two_files_have_the_same_name():
    names = Counter(path.stem.removesuffix("s") for path in PACKAGE.rglob("*.py") if path.stem not in IN_EVERY_FOLDER)
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_hides_a_function():
    assert not {path.stem for path in PACKAGE.iterdir()} & {
        name for name in crm.__all__ if callable(getattr(crm, name))
    }
