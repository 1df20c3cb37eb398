"""The habitats of 564 lizards, from Szántai and Kovács's paper."""

import pandas as pd

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import load_lizards
from sktcherry.information import hypercherry_table

X = load_lizards(as_frame=True).data

print("The paper's Table 2, with columns numbered from 0:")
print(pd.DataFrame(hypercherry_table(X, k=4)).head(12).round(6), end="\n\n")

for k in (2, 3, 4):
    for algorithm in ("szantai-kovacs", "malvestuto", "exact"):
        model = TCherryJunctionTree(k, algorithm=algorithm, alpha=0).fit(X)
        g2, df, p = model.goodness_of_fit(X)
        test = f"G2 {g2:5.2f} on {df:2} df, p = {p:.2f}"
        print(f"k={k} {algorithm:14} KL {model.kl_divergence(X):.7f}  {test}  {model.clusters_}")

TCherryJunctionTree(3, algorithm="exact").fit(X).plot().figure.savefig("lizards.png", dpi=120)
