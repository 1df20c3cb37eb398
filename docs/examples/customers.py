"""One table of labels, numbers, dates and gaps: fit, look, ask, flag, fill and sample."""

import numpy as np
import pandas as pd

from sktcherry import TCherryJunctionTree, TCherryOutlierDetector

rng, n = np.random.default_rng(0), 4000
age = rng.integers(18, 80, n)
plan = np.array(["free", "plus", "pro"])[np.digitize(age + rng.normal(0, 15, n), [40, 60])]
calls = rng.poisson(np.where(plan == "free", 0.5, 2))
table = pd.DataFrame(
    {
        "age": age,
        "plan": plan,
        "spend": (rng.lognormal(3, 0.3, n) * (1 + (plan == "pro")) * (plan != "free")).round(2),
        "calls": calls,
        "joined": pd.Timestamp("2024-12-31") - pd.to_timedelta(rng.integers(age * 20), "D"),
        "region": rng.choice(["north", "east", "south", "west"], n),
        "churn": rng.logistic(size=n) + calls - age / 20 > 0,
    }
)
table["spend"] = table.spend.mask(rng.random(n) < 0.1)

# Fit and look.
model = TCherryJunctionTree().fit(table)
print(model.summary())
print(*model.links()[:3], sep="\n")
model.plot("network").figure.savefig("customers.png")

# Ask.
older = {"age": slice(60, None), "plan": ["plus", "pro"]}
print(f"Churn over 60 on a paid plan: {model.probability({'churn': True}, given=older):.2f}")
print(f"Their mean spend: {model.query('spend', older).mean():.2f}")

# Flag: a free plan does not cost money.
new = table[:3].assign(plan="free", spend=[0, 0, 90.0], calls=0, age=30, churn=False)
new["joined"] = pd.Timestamp("2024-06-01")
print("Flags:", TCherryOutlierDetector(contamination=0.02).fit(table).predict(new))

# Fill and sample.
print(model.impute(table[table.spend.isna()]).head(3))
print(model.sample(3, evidence=older, random_state=0))
