"""The paper's results, reproduced through the estimators."""
