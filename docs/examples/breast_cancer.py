"""Which of 30 measurements bear directly on a diagnosis?"""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score

from sktcherry import TCherryClassifier

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
print(f"Accuracy: {cross_val_score(TCherryClassifier(), X, y).mean():.3f}")

model = TCherryClassifier().fit(X, y.rename("diagnosis"))
print(model.summary(max_rows=10))
print(model.explain(X[:1]).to_frame().T)

model.plot("network").figure.savefig("breast_cancer.png")
