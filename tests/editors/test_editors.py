"""What pyright and Jedi make of a user's script."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jedi
import pytest

import crmodels as crm

SCRIPT = Path(__file__).with_name("script.py")
ROOT = Path(crm.__file__).parents[1]
CLAIMS = re.findall(r"^assert_type\((.*), (?:\w+\.)?(\w+)\)$", SCRIPT.read_text("utf8"), re.M)


@pytest.fixture(scope="module")
def scope():
    return runpy.run_path(str(SCRIPT))


def in_jedi(line):
    """The script with a further line, at whose end the cursor stands."""
    code = re.sub(r"^assert_type.*\n", "", SCRIPT.read_text("utf8"), flags=re.M) + line
    return jedi.Script(code, project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment())


def test_the_claims_are_true(scope):
    assert len(CLAIMS) > 20
    assert [type(eval(code, scope)).__name__ for code, _ in CLAIMS] == [name for _, name in CLAIMS]


@pytest.mark.slow
def test_pyright_sees_them_and_catches_a_misspelling(tmp_path):
    (tmp_path / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)]}))
    (tmp_path / "script.py").write_text(SCRIPT.read_text("utf8") + "res.parms\n")
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    report = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout)
    (message,) = (problem["message"] for problem in report["generalDiagnostics"])
    assert '"parms"' in message


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_jedi_sees_them():
    # Jedi takes an attribute's type from where it is assigned, so of `model` it knows the base class only.
    claims = {code: {name} for code, name in CLAIMS} | {"res.model": {"RegressionModel"}}
    inferred = {code: {found.name for found in in_jedi(f"value = {code}\nvalue").infer()} for code in claims}
    assert inferred == claims


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["res", "both", "both[1]"])
def test_completion_lists_the_real_methods_with_their_docstrings(scope, name):
    offered = {each.name: each for each in in_jedi(f"{name}.").complete()}
    real = [member for member in dir(eval(name, scope)) if not member.startswith("_")]
    assert {"predict", "params", "summary", "test_proportional"} <= set(real) <= set(offered)
    assert not [member for member in real if member != "model" and not offered[member].docstring(raw=True)]
    assert offered["predict"].docstring(raw=True).startswith("Predict risks")
