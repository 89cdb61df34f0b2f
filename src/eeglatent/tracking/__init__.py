"""Runs, registry, promotion and the served model. The only importer of mlflow."""

MODEL_NAME = "eeg-encoder"
CHAMPION = "champion"
EXPERIMENT = "eeg-latent"
