"""Draw the README's figure: ``python docs/figure.py``."""

from pathlib import Path

import crisk

data = crisk.datasets.load_mgus2()
data["sex"] = data["sex"].map({"F": "Women", "M": "Men"})
data.attrs["labels"] = {"time": "Months since diagnosis", "sex": "Sex"}
curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ sex", data).fit()
ax = curves.plot(at_risk=range(0, 361, 60))
ax.set_xlim(0, 360)
ax.figure.set_figheight(4.2)
ax.figure.savefig(Path(__file__).parent / "figures" / "incidence.png", dpi=110)
