"""The model evaluator plugin. Every `import mlflow` loads this file, so it imports nothing else until asked."""

from typing import Any

from mlflow.models.evaluation.base import EvaluationResult, ModelEvaluator


class BeamEvaluator(ModelEvaluator):
    """Answers `mlflow.models.evaluate(..., model_type="beam_selector")` with the metrics of a run."""

    @classmethod
    def can_evaluate(cls, *, model_type: str | None, evaluator_config: Any, **kwargs: Any) -> bool:
        return model_type == "beam_selector"

    def evaluate(
        self, *, dataset: Any, run_id: str, evaluator_config: Any, model: Any = None, **kwargs: Any
    ) -> EvaluationResult:
        from propabs.tracking._evaluation import evaluate_into_run

        scalars = evaluate_into_run(model, dataset, run_id, evaluator_config or {})
        return EvaluationResult(metrics=scalars, artifacts={}, run_id=run_id)
