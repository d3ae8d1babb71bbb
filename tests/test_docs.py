import re
from pathlib import Path

import pytest
from examples import run_page

import varxl

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    page for page in PAGES if re.search("^```python|^```sh\nvarxl ", page.read_text("utf-8"), re.M)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page):
    assert run_page(page) > 0


def test_the_reference_has_every_public_name():
    documented = set(re.findall(r"::: varxl\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(varxl.__all__) - documented == {"hookimpl"}
