"""Information criteria from the pseudo-likelihood."""

import numpy as np
import pytest

import crmodels as crm

FORMULA = "Surv(time, cause) ~ x + g"


def test_the_bic_counts_subjects(cohort):
    res = crm.finegray(FORMULA, cohort)
    assert [res.aic, res.bic] == pytest.approx(3 * np.array([2, np.log(len(cohort))]) - 2 * res.llf)


def test_frequency_weights_are_repeated_subjects(cohort):
    weighted = crm.finegray(FORMULA, cohort, freq_weights="freq")
    repeated = crm.finegray(FORMULA, cohort.loc[cohort.index.repeat(cohort.freq)])
    assert [weighted.aic, weighted.bic] == pytest.approx([repeated.aic, repeated.bic])


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_weights_and_clusters_bring_a_warning(cohort, criterion):
    with pytest.warns(crm.DataWarning, match="not valid with sampling weights"):
        getattr(crm.finegray(FORMULA, cohort, weights="w"), criterion)
    with pytest.warns(crm.DataWarning, match="not valid with clusters"):
        getattr(crm.finegray(FORMULA + " + cluster(family)", cohort), criterion)
