"""penci's fits and screeners as scikit-learn estimators, for pipelines and grid searches."""

from penci.sklearn.estimators import PenalizedClassifier, PenalizedRegressor, Screener

__all__ = ["PenalizedClassifier", "PenalizedRegressor", "Screener"]
