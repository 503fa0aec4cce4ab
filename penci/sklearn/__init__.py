"""penci's fits and screeners as scikit-learn estimators, for pipelines and grid searches."""

from penci.sklearn.estimators import PenalizedClassifier, PenalizedRegressor, Screener
from penci.sklearn.survival import PenalizedCox

__all__ = ["PenalizedClassifier", "PenalizedCox", "PenalizedRegressor", "Screener"]
