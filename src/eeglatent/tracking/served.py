"""The registered model's code. MLflow stores this file with each version, and runs it to load."""

from typing import Any

import mlflow

from eeglatent import Encoder


class ServedEncoder(mlflow.pyfunc.PythonModel):
    def load_context(self, context: Any) -> None:
        self.encoder = Encoder.load(context.artifacts["bundle"])

    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
        """Left without type hints, from which MLflow would derive a schema of its own."""
        return self.encoder.transform(model_input)


mlflow.models.set_model(ServedEncoder())
