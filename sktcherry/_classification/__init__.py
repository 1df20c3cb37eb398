"""From codes and a target to a classifier: selection and discriminative tables."""

from .classifier import STRATEGIES, ClassLearner, Relevance, with_class_weights

__all__ = ["STRATEGIES", "ClassLearner", "Relevance", "with_class_weights"]
