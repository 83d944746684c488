"""A figure and a table for a paper, written to the folder that is given or else to this one."""

import sys
from pathlib import Path

import crmodels as crm

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
data = crm.datasets.load("mgus2")
data["Sex"] = data.sex.map({"F": "Women", "M": "Men"})
data["fate"] = data.cause.map({0: "Censored", 1: "Progression", 2: "Death"})

ax = crm.cuminc("Surv(time / 12, fate) ~ Sex", data, cencode="Censored").plot(times=range(0, 26, 5))
ax.set_xlabel("Years since diagnosis")
ax.figure.savefig(folder / "incidence.png", dpi=110)

labels = {"sex[T.M]": "Male", "I(age / 10)": "Age, per decade", "mspike": "M-spike, g/dL"}
table = crm.compare_hazards("Surv(time, fate) ~ sex + I(age / 10) + mspike", data, cencode="Censored", rename=labels)
(folder / "hazards.tex").write_text(table.as_latex())
print(table)
