"""Estimators for ruin that is too rare to count."""
