"""Optuna studies over models and their settings."""
