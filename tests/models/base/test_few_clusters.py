"""The warning about clusters gives the reason that holds."""

import numpy as np
import pandas as pd
import pytest

import crmodels as crm

F = "Surv(time, cause) ~ "


def study(n_clusters, size, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n_clusters * size), "site": np.arange(n_clusters).repeat(size)})
    return crm.simulate.cause_specific(data, [0.5, 0.3], censoring=0.2, rng=rng)


@pytest.mark.parametrize("model", [crm.finegray, crm.coxph, crm.parametric])
@pytest.mark.parametrize("n_treated", [1, 2])
def test_a_level_in_few_of_many_clusters(model, n_treated):
    data = study(40, 80)
    with pytest.warns(crm.DataWarning, match=f"of 'treated.*rests on about {n_treated} of the 40 clusters") as given:
        model(F + "x + treated + cluster(site)", data.assign(treated=1 * (data.site < n_treated)))
    assert "'x" not in str(given[0].message)


def test_a_coefficient_for_each_cluster():
    data = study(30, 40)
    with pytest.warns(crm.DataWarning, match="30 clusters are too few for 30 coefficients.*strata"):
        crm.coxph(F + "x + C(site) + cluster(site)", data)
    with pytest.warns(crm.DataWarning, match="rests on about 2 of the 30 clusters"):
        crm.coxph(F + "C(site) + cluster(site)", data)
    assert crm.coxph(F + "x + strata(site)", data).converged


def test_few_clusters():
    with pytest.warns(crm.DataWarning, match="lie in 8 clusters"):
        crm.coxph(F + "x + cluster(site)", study(8, 50))


def test_close_pairs_shrink_a_variance_rightly():
    pairs = study(300, 1)
    noise = np.random.default_rng(0).normal(1, 0.02, 300)
    data = pd.concat([pairs.assign(arm=0), pairs.assign(arm=1, time=pairs.time * noise)])
    assert crm.coxph(F + "arm + cluster(site)", data).bse["arm"] < crm.coxph(F + "arm", data).bse["arm"] / 5


@pytest.mark.parametrize("size", [2, 10])
def test_ordinary_clusters_draw_no_warning(size):
    for seed in range(30):
        data = study(80, size, seed)
        assert crm.coxph(F + "x + I(site % 2) + cluster(site)", data).converged
