"""The scikit-learn estimator and its bundle."""
