import pytest

import crmodels as crm


@pytest.mark.parametrize(("name", "shape"), [("abortion", (1186, 5)), ("melanoma", (205, 7)), ("mgus2", (1384, 13))])
def test_every_column_is_described(name, shape):
    data, text = crm.datasets.load(name), crm.datasets.describe(name)
    assert data.shape == shape
    assert {*data.columns, "Citation:", "Licence:"} <= {line.split()[0] for line in text.splitlines() if line}


def test_first_events_of_mgus2(mgus2):
    assert list(mgus2.cause.value_counts().sort_index()) == [409, 115, 860]
    assert (mgus2.time == mgus2[["ptime", "futime"]].min(axis=1)).all()


def test_an_unknown_name():
    with pytest.raises(crm.InputError, match="'abortion', 'melanoma', 'mgus2'"):
        crm.datasets.load("mgus")
