"""The manual's code, the docstrings' examples and the example scripts run."""

import doctest
import json
import re
import runpy
from pathlib import Path

import pytest

import crmodels as crm

pytestmark = pytest.mark.filterwarnings("error")
ROOT = Path(__file__).parent.parent
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf8"), re.S)), scope)
    assert scope["crm"] is crm
    printed = capsys.readouterr().out
    for shown in re.findall(r"```python\n[^`]*print\([^`]*```\n\n```text\n(.*?)```", page.read_text("utf8"), re.S):
        assert shown in printed


PUBLIC = [getattr(module, name) for module in (crm, crm.planning, crm.simulate) for name in module.__all__]


@pytest.mark.parametrize("public", [each for each in PUBLIC if ">>>" in each.__doc__], ids=lambda each: each.__name__)
def test_docstrings(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {"crm": crm}, public.__name__, None, None)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_readme_shows_what_its_example_makes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["paper.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "paper.py"))
    assert capsys.readouterr().out in (ROOT / "README.md").read_text("utf8")
    assert (tmp_path / "incidence.png").stat().st_size > 10_000


def test_the_section_on_splines_shows_what_it_prints(capsys):
    section = (ROOT / "docs" / "regression.md").read_text("utf8").split("## Splines")[1]
    code, printed = re.findall(r"```\w+\n(.*?)```", section, re.S)[:2]
    scope = {"crm": crm, "data": crm.datasets.load("mgus2")}
    exec(code, scope)
    assert capsys.readouterr().out == printed
    assert re.search('"(The knots.*)"', section)[1] in str(scope["smooth"].summary())


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    assert "Fine-Gray subdistribution hazards regression" in capsys.readouterr().out


def test_the_sample_size_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "sample_size.py"))
    assert "events among" in capsys.readouterr().out


def test_a_covariate_changes_a_risk_but_not_its_rate():
    table = runpy.run_path(str(ROOT / "examples" / "rate_and_risk.py"))["table"].summary_frame()
    rate, risk = table[table.model == "Cause 1"].itertuples()
    assert rate.lower < 1 < rate.upper < risk.lower


def test_the_notebook():
    cells, scope = json.loads((ROOT / "examples" / "melanoma.ipynb").read_text("utf8"))["cells"], {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), scope)
    assert scope["table"].summary_frame().shape == (12, 8)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf8"), re.M)
    assert set(crm.__all__) <= set(listed)


def test_the_manual_shows_the_summary_of_its_prediction():
    res = crm.cause_specific("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"))
    prediction = res.get_prediction({"sex": "F", "age": [60, 80]}, [60, 120], failcode=1)
    assert str(prediction) in (ROOT / "docs" / "prediction.md").read_text("utf8")
