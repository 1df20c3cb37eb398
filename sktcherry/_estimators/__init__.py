"""The scikit-learn shells: check parameters, encode, delegate."""
