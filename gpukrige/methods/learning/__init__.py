"""Kriging with scikit-learn: its regressors as drift, and kriging as one of its regressors."""
