import subprocess
import sys

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.exceptions import warn
from crmodels.numerics import replicates

FORMULA = "Surv(tied, cause) ~ x + z"


def resample(function, formula, data, **cov_kwds):
    return function(formula, data, cov_type="bootstrap", cov_kwds={"n_boot": 25} | cov_kwds)


@pytest.mark.parametrize("function", [crm.finegray, crm.coxph, crm.cause_specific])
@pytest.mark.parametrize("clustered", [False, True])
def test_a_replicate_is_a_fit_to_resampled_rows(cohort, function, clustered):
    formula = "Surv(tied_entry, tied, cause) ~ x + tt(z)"
    res = resample(function, formula + " + cluster(family)" * clustered, cohort, seed=5)
    units = np.unique(cohort.family if clustered else cohort.index, return_inverse=True)[1]
    n = units.max() + 1
    drawn = np.random.default_rng(np.random.SeedSequence(5).spawn(25)[13]).multinomial(n, np.ones(n) / n)
    assert_allclose(
        res.estimates.covariance.replicates[13], function(formula, cohort.loc[cohort.index.repeat(drawn[units])]).params
    )
    assert_allclose(res.cov_params(), np.cov(res.estimates.covariance.replicates.T))
    assert ("Replicates", "25") in res._report().facts()


def test_the_seed_decides(cohort):
    one, again, other = (resample(crm.finegray, FORMULA, cohort, seed=seed).bse for seed in (1, 1, 2))
    assert (one == again).all()
    assert (one != other).all()


@pytest.mark.slow
def test_workers_and_a_dask_cluster_give_the_same_result(tmp_path):
    script = """
import distributed, joblib, numpy as np, crmodels as crm

def fit(**options):
    data, options = crm.datasets.load("melanoma"), {"n_boot": 40, **options}
    formula = "Surv(time, status) ~ ulcer + tt(thickness)"
    return crm.finegray(formula, data, cencode=2, tt=lambda x, t: x * np.log(t), cov_type="bootstrap", cov_kwds=options)

if __name__ == "__main__":
    serial = fit().estimates.covariance.replicates
    np.testing.assert_array_equal(fit(n_jobs=2).estimates.covariance.replicates, serial)
    with distributed.Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        with joblib.parallel_config(backend="dask"):
            np.testing.assert_array_equal(fit().estimates.covariance.replicates, serial)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
"""
    (tmp_path / "script.py").write_text(script)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=300)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", "loky"])
def test_every_backend_gives_the_same_result(cohort, backend):
    def run():
        options = {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 95}, "tt": lambda x, t: x * np.log(t)}
        res = crm.finegray("Surv(tied, cause) ~ x + tt(z > 0)", cohort, **options)
        power = crm.planning.simulate_power(0.5, 12, control=(0.2, 0.3), accrual=3, followup=2, n_sim=30, rng=1)
        return res.estimates.covariance.replicates, power

    serial = run()
    with joblib.parallel_config(backend=backend, n_jobs=2):
        for found, expected in zip(run(), serial, strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("backend", ["sequential", "threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_a_warning_from_within_says_in_how_many_samples(backend):
    def draw(rng):
        if (value := rng.uniform()) > 0.8:
            warn(f"It is {value:.2f}.", crm.TiesWarning)
        return value

    with joblib.parallel_config(backend=backend), pytest.warns(crm.TiesWarning) as given:
        values = replicates.replicate(draw, 50, 0, 2, "bootstrap sample")
    high = values[values > 0.8]
    assert [str(warning.message) for warning in given] == [
        f"In {high.size} of 50 bootstrap samples: It is {high[0]:.2f}. The figures are those of the first."
    ]


def test_samples_without_an_estimate_are_counted(cohort):
    cohort["rare"] = cohort.index.isin([*cohort.index[cohort.cause == 1][:1], *cohort.index[cohort.cause == 2][:3]])
    with pytest.warns(crm.DataWarning, match=r"\d+ of 25 bootstrap samples had no finite estimate"):
        assert resample(crm.finegray, FORMULA + " + rare", cohort).bse.notna().all()


def test_a_long_run_shows_its_progress(cohort, impatient, capsys):
    resample(crm.finegray, FORMULA, cohort, progress=False)
    assert not capsys.readouterr().err
    resample(crm.finegray, FORMULA, cohort)
    assert "bootstrap sample 2 of" in capsys.readouterr().err


def test_without_joblib(cohort, monkeypatch):
    expected = resample(crm.finegray, FORMULA, cohort).bse
    monkeypatch.setattr(replicates, "find_spec", lambda name: None)
    assert (resample(crm.finegray, FORMULA, cohort).bse == expected).all()
    with pytest.raises(crm.InputError, match="pip install joblib"):
        resample(crm.finegray, FORMULA, cohort, n_jobs=2)
    with pytest.raises(crm.InputError, match="not 'use_correction'"):
        resample(crm.finegray, FORMULA, cohort, use_correction=True)
