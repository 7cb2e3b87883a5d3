"""The code in the manual runs, and the manual names everything that is public."""

import re
from pathlib import Path

import pytest

import jaxgeo as jg

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
CODE = {name: "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)) for name, text in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in CODE if "jg." in CODE[name]])
def test_the_code_on_each_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(CODE[page], names)
    assert names["jg"] is jg


def test_every_public_name_exists_and_is_in_the_manual():
    manual = " ".join(PAGES.values())
    assert [name for name in jg.__all__ if not (getattr(jg, name).__doc__ and name in manual)] == []
