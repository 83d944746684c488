import copy
import errno
import io
import os
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import patsy
import pytest
from dateutil import tz
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.saving import encoding, records

FORMULA = "Surv(time, cause) ~ C(sex, Sum) + bs(age, df=4) + center(hgb) + tt(age, log(t)) + strata(dxyr > 1980)"


@pytest.mark.slow
def test_a_new_process_can_predict(mgus2, tmp_path):
    def bend(v):
        return np.maximum(v - 1, 0)

    res = crm.finegray(FORMULA + " + bend(creat) + tt(hgb)", mgus2, tt=lambda x, t: x * np.sqrt(t))
    expected = [str(res.summary()), res.wald_test_terms().table, res.predict(mgus2.head(), [60, 120])]
    res.save(tmp_path / "fit.pkl", remove_data=True)
    script = (
        "import pickle; res = pickle.load(open('fit.pkl', 'rb')); import crmodels as crm;"
        "risk = res.predict(crm.datasets.load('mgus2').head(), [60, 120]);"
        "pickle.dump([str(res.summary()), res.wald_test_terms().table, risk], open('out.pkl', 'wb'))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    summary, tests, risk = pickle.loads((tmp_path / "out.pkl").read_bytes())
    assert summary == expected[0]
    pd.testing.assert_frame_equal(tests, expected[1])
    pd.testing.assert_frame_equal(risk, expected[2])


def test_a_result_with_data_is_whole(mgus2):
    res, file = crm.finegray(FORMULA, mgus2, cengroup="sex", cov_kwds={"groups": "dxyr"}), io.BytesIO()
    res.save(file)
    for again in (crm.load(io.BytesIO(file.getvalue())), copy.deepcopy(res)):
        assert_same_fit(again.model.fit(), res)
        pd.testing.assert_frame_equal(again.predict(times=60), res.predict(times=60))


@pytest.mark.parametrize(
    "labels",
    [
        lambda g: pd.cut(g, [-1, 0, 1, 2]),
        lambda g: pd.Categorical(g.map({0: "lo", 1: "mid", 2: "hi"}), ["lo", "mid", "hi"], ordered=True),
        lambda g: pd.to_datetime(g, unit="D"),
        lambda g: pd.to_datetime(g, unit="D").dt.tz_localize("UTC"),
        lambda g: pd.to_datetime(g * 400, unit="D").dt.to_period("Y"),
        lambda g: pd.to_timedelta(g, unit="D"),
        lambda g: g.map({0: "a", 1: "b", 2: "c"}).astype("string"),
    ],
)
def test_the_file_holds_no_pandas_and_none_of_our_classes(cohort, labels):
    cohort["level"] = labels(cohort.family % 3)
    data = cohort.set_index(["level", "g"], drop=False)
    res = crm.finegray("Surv(tied, cause) ~ C(level) + x", data)
    content = pickle.dumps(res)
    strings = [value for _, value, _ in pickletools.genops(content) if isinstance(value, str)]
    assert not [s for s in strings if s.startswith(("crmodels.", "pandas", "patsy", "statsmodels"))]
    assert b"pandas" not in content
    again = pickle.loads(content)
    assert_allclose(again.predict(data, 2), res.predict(data, 2))
    assert_allclose(again.predict(times=2), res.predict(times=2))
    assert list(again.predict(times=2).index) == list(data.index)


def test_remove_data_leaves_no_row(cohort):
    cohort = cohort.set_axis([f"patient-{k}" for k in range(len(cohort))])
    extra = cohort.w.to_numpy() ** 2
    model = crm.FineGray.from_formula("Surv(time, cause) ~ x + extra + cluster(family)", cohort, weights="w")
    res = model.fit()
    secrets = [b"patient-7", *(np.float64(v).tobytes() for v in (cohort.x.iloc[7], cohort.w.iloc[7], extra[7]))]
    secrets.append(np.float64(cohort.time[cohort.cause == 2].iloc[0]).tobytes())
    assert all(secret in pickle.dumps(res) for secret in secrets)
    res.remove_data()
    assert not any(secret in pickle.dumps(res) for secret in secrets)
    with pytest.raises(crm.InputError, match="remove_data"):
        res.predict(times=1)
    assert_same_fit(model.fit(), res)


def test_a_contrast_held_in_a_variable(cohort):
    reference = patsy.Treatment("b")  # noqa: F841
    res = crm.finegray("Surv(tied, cause) ~ C(g, reference)", cohort)
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(cohort, 1), res.predict(cohort, 1))


def test_without_cloudpickle(cohort, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    path = tmp_path / "fit.pkl"
    crm.finegray("Surv(tied, cause) ~ np.abs(x) + tt(x)", cohort, tt=np.multiply).save(path)
    with pytest.raises(crm.InputError, match="pip install cloudpickle"):
        crm.finegray("Surv(tied, cause) ~ tt(x)", cohort, tt=lambda x, t: x * t).save(path)
    assert len(crm.load(path).params) == 2


def test_byte_code_of_another_python_spoils_only_prediction(cohort, monkeypatch):
    res = crm.finegray("Surv(tied, cause) ~ tt(x)", cohort, tt=lambda x, t: x * t)
    content = pickle.dumps(res)
    with monkeypatch.context() as patch:
        patch.setattr(encoding, "PYTHON", "2.7")
        again = pickle.loads(content)
        assert str(again.summary()) == str(res.summary())
        with pytest.raises(crm.InputError, match="byte code"):
            again.predict(cohort, 1)
    assert_allclose(pickle.loads(pickle.dumps(again)).predict(cohort, 1), res.predict(cohort, 1))


def test_files_that_cannot_be_read(cohort, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(records, "VERSION", records.VERSION + 1)
        content = pickle.dumps(crm.finegray("Surv(tied, cause) ~ x", cohort))
    with pytest.raises(crm.InputError, match="newer crmodels"):
        crm.load(io.BytesIO(content))
    with pytest.raises(crm.InputError, match="cut short"):
        crm.load(io.BytesIO(content[:100]))


def test_a_result_saved_again_while_its_module_is_missing(cohort, monkeypatch):
    import colorsys  # noqa: F401 - the formula uses it

    res = crm.coxph("Surv(time, cause) ~ I(x * colorsys.ONE_THIRD)", cohort)
    content = pickle.dumps(res)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "colorsys", None)
        content = pickle.dumps(pickle.loads(content))
    assert pickle.loads(content).predict(cohort, which="linear").equals(res.predict(cohort, which="linear"))


def test_a_failure_to_write_leaves_the_file_as_it_was(cohort, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "fit.pkl"
    path.write_bytes(b"yesterday's")
    monkeypatch.setattr(os, "fsync", full)
    for res in (crm.coxph("Surv(time, cause) ~ x", cohort), crm.cuminc("Surv(time, cause) ~ 1", cohort)):
        with pytest.raises(OSError, match=r"No space.*fit\.pkl"):
            res.save(path)
    assert path.read_bytes() == b"yesterday's"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_keeps_a_link_and_a_mode(cohort, tmp_path):
    path, link = tmp_path / "fit.pkl", tmp_path / "latest.pkl"
    path.touch(mode=0o600)
    link.symlink_to(path)
    res = crm.coxph("Surv(time, cause) ~ x", cohort)
    res.save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert_same_fit(crm.load(path), res)
    with pytest.raises(FileNotFoundError, match=r"nowhere/fit\.pkl"):
        res.save(tmp_path / "nowhere" / "fit.pkl")


@pytest.mark.parametrize("zone", [tz.gettz("Asia/Kolkata"), tz.tzutc(), tz.tzoffset("IST", 19800)], ids=str)
def test_a_zone_as_format_5_wrote_it(zone):
    moment = pd.Timestamp("2020-06-01 12:00", tz=zone)
    assert encoding.decode(("timestamp", moment.to_datetime64(), str(zone))).isoformat() == moment.isoformat()
