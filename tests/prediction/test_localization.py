"""With many strata, the variances from each stratum's own rows equal those from a pass over all the rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm
from crmodels.models.hazard import predictor
from crmodels.prediction import localization, uncertainty
from crmodels.risksets.influence import HazardInfluence

PLAIN = "Surv(time, cause) ~ x + z + strata(site)"
TIMES = [0.9, 0, 0.3, 50]


def study(n=360, per_site=40):
    rng, row = np.random.default_rng(0), np.arange(n)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n) * 1e5, "site": row // per_site})
    data = crm.simulate.cause_specific(data, [0.5, 0.5], {"x": [0.9, -0.5]}, censoring=0.3, rng=rng)
    data.loc[(data.site == 0) & (data.cause == 2), "cause"] = 0  # strata without one cause, and without any
    data.loc[data.site == 3, "cause"] = 0
    return data.assign(
        visit=np.ceil(data.time * 10) / 10,
        entry=data.time * rng.uniform(size=n) * (rng.uniform(size=n) < 0.3),
        family=row // 2,
        nurse=row % 60,
        w=rng.uniform(1, 3, n),
        count=rng.integers(1, 4, n),
    )


CASES = {
    "plain": (PLAIN, {}, {}),
    "no covariates": ("Surv(visit, cause) ~ strata(site)", {}, {}),
    "Efron's ties": (PLAIN.replace("time", "visit"), {"freq_weights": "count"}, {}),
    "Breslow's ties": (PLAIN.replace("time", "visit"), {"ties": "breslow", "weights": "w"}, {}),
    "clusters within strata": (f"{PLAIN} + cluster(family)", {"weights": "w"}, {}),
    "clusters across strata": (f"{PLAIN} + cluster(nurse)", {"weights": "w"}, {}),
    "delayed entry": (PLAIN.replace("time", "entry, time"), {}, {}),
    "shared": (PLAIN, {"shared": "z"}, {}),
    "tt": (f"{PLAIN} + tt(x, log(t))", {}, {}),
    "one hazard": (f"{PLAIN} + cluster(nurse)", {}, {"which": "cumhaz"}),
}


@pytest.mark.filterwarnings("ignore::crmodels.DataWarning")
@pytest.mark.parametrize(("formula", "options", "question"), CASES.values(), ids=CASES)
def test_a_stratum_alone_gives_the_same_variances(monkeypatch, formula, options, question):
    data = study()
    res = crm.cause_specific(formula, data, **options)
    new = data.iloc[::-17]
    alone = res.get_prediction(new, TIMES, failcode=2, bands=True, **question)
    monkeypatch.setattr(uncertainty, "MIN_ONE_PASS", 0)
    in_one_pass = res.get_prediction(new, TIMES, failcode=2, **question)

    monkeypatch.setattr(predictor, "MANY_STRATA", 10**9)
    monkeypatch.delattr(localization.Localizer, "by_stratum")
    whole = res.get_prediction(new, TIMES, failcode=2, bands=True, **question)
    assert np.nanmax(whole.se) > 0.01
    assert_allclose(alone.estimate, whole.estimate, rtol=1e-12)
    assert_allclose(alone.se, whole.se, rtol=1e-9, atol=1e-15)
    assert_allclose(in_one_pass.se, whole.se, rtol=1e-9, atol=1e-15)
    assert_allclose(alone.correlations, whole.correlations, atol=1e-9)


@pytest.mark.parametrize("which", ["cif", "cumhaz"])
def test_the_work_grows_with_the_rows_when_the_strata_do_too(monkeypatch, which):
    cells, on_baseline = [], HazardInfluence.on_baseline

    def counting(self, gradient):
        cells.append(self.sets.order.size * gradient.shape[1])
        return on_baseline(self, gradient)

    monkeypatch.setattr(HazardInfluence, "on_baseline", counting)
    work = []
    for n in (400, 2000):
        data = study(n)
        crm.cause_specific(f"{PLAIN} + cluster(family)", data).get_prediction(data, 0.5, which, failcode=1)
        work.append(sum(cells))
        cells.clear()
    assert work[1] == 5 * work[0] > 0
