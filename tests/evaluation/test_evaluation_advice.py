"""Each message of `evaluate` and `load` that gives advice, and that advice as typed."""

import io
import pickle
import re
import warnings

import pytest
from numpy.testing import assert_allclose

import crmodels as crm

F = "Surv(time, cause) ~ "
data = crm.datasets.load("mgus2")[::3]
renumbered = data.reset_index(drop=True)


@pytest.fixture(scope="module")
def res():
    return crm.finegray(F + "age", data, 2)


def brier(models, right="1", table=data, times=(60, 120), failcode=2, **options):
    return crm.evaluate(models, F + right, table, times, failcode, **options).brier.estimate


def risks(res):
    return res.predict(data, [60, 120])


# The call, what its error or warning says, and the advice followed, which must give the scores of the fit itself.
ADVICE = [
    (lambda res: brier(1 - risks(res)), "1 minus the chance", lambda res: brier(1 - (1 - risks(res)))),
    (lambda res: brier(100 * risks(res)), "not a percentage", lambda res: brier(risks(res))),
    (lambda res: brier(res, times=[60, 500]), "choose earlier times", brier),
    (lambda res: brier(res, failcode=None), "Pass failcode=", lambda res: brier(res, failcode=2)),
    (lambda res: brier(risks(res), cv=5), "out-of-fold predictions", lambda res: brier(risks(res))),
    (lambda res: brier(res.model), "must be a fitted", lambda res: brier(res.model.fit())),
    (lambda res: brier(risks(res).to_numpy().T), "a column for each", lambda res: brier(risks(res).to_numpy())),
    (
        lambda res: brier(risks(res), table=renumbered),
        "pass its .to_numpy()",
        lambda res: brier(risks(res).to_numpy(), table=renumbered),
    ),
]


@pytest.mark.parametrize(("call", "says", "followed"), ADVICE, ids=[case[1] for case in ADVICE])
def test_the_advice_works(res, call, says, followed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((crm.InputError, crm.DataWarning), match=re.escape(says)):
            call(res)
        assert_allclose(followed(res), brier(res))


def test_the_advice_on_the_end_of_follow_up(res):
    cut = data.assign(time=data.time.clip(upper=125), cause=data.cause.where(data.time < 125, 0))
    given = risks(res).to_numpy()
    with pytest.raises(crm.InputError, match=r"zero at time 125.*up to the end of follow-up"):
        brier(given, table=cut, times=[60, 126])
    assert_allclose(brier(given, table=cut), brier(res))


def test_the_advice_on_rows_that_the_fit_dropped():
    fitted = crm.finegray(F + "age", data, 2, weights=data.hgb)
    with pytest.raises(crm.InputError, match="drop those here too"):
        brier(fitted, cv=2)
    assert brier(fitted, cv=2, subset=data.hgb.notna()).between(0, 0.3).all()


def test_the_advice_on_strata(res):
    with pytest.raises(crm.InputError, match="write ~ group"):
        brier(res, "strata(sex)")
    parts = [len(part) * brier(res, table=part).to_numpy()[-2:] for _, part in data.groupby("sex")]
    assert_allclose(brier(res, "sex")[-2:], sum(parts) / len(data))


def test_the_advice_on_clusters(res):
    pairs = data.assign(id=data.index // 6)
    clustered, plain = (crm.finegray(F + right, pairs, 2) for right in ("age + cluster(id)", "age"))
    with pytest.raises(crm.InputError, match=re.escape("'Surv(time, cause) ~ cluster(id)'")):
        brier(clustered, table=pairs, cv=2)
    assert_allclose(*(brier(each, "cluster(id)", pairs, cv=2) for each in (clustered, plain)))


def test_a_list_of_numbers_is_one_models_risks(res):
    assert_allclose(brier(risks(res)[60].tolist(), times=60), brier(res, times=60))


def test_what_load_cannot_read(res, tmp_path):
    path = tmp_path / "fit.pkl"
    res.save(path)
    with path.open() as text, pytest.raises(crm.InputError, match="opened with 'rb'"):
        crm.load(text)
    with path.open("rb") as binary:
        assert_allclose(crm.load(binary).params, res.params)
    assert_allclose(crm.load(io.BytesIO(pickle.dumps(res, protocol=0))).params, res.params)
    with pytest.raises(crm.InputError, match="takes a path"):
        crm.load(res)
    with pytest.raises(crm.InputError, match="The file is not a saved result"):
        crm.load(io.BytesIO(b"cause,time\n1,2\n"))
