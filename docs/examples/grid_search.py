"""Choose k and the algorithm by held-out likelihood, for rows from a third-order tree."""

from sklearn.model_selection import GridSearchCV

from sktcherry import TCherryJunctionTree
from sktcherry.datasets import make_tcherry

X = make_tcherry(5000, n_features=12, k=3, random_state=0).data
grid = {"k": [1, 2, 3, 4], "algorithm": ["szantai-kovacs", "malvestuto", "exact"]}
search = GridSearchCV(TCherryJunctionTree(), grid, cv=3).fit(X)

print(f"Best: {search.best_params_}, {search.best_score_:.3f} nats per held-out row\n")
print(search.best_estimator_.summary(max_rows=10))
