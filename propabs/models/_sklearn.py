"""The one place where scikit-learn's idea of a class differs from a beam pair."""

import inspect

from propabs._types import IntArray


def renumbered_pairs() -> IntArray | None:
    """Inside `cross_val_predict(method="predict_proba")`, the pair that each label stands for; else None.

    That function numbers the labels that occur from 0 before it fits, and does not tell the estimator. A pair's index
    says which two beams it joins, so a fit on the new numbers would be another model. Its encoder, on the call stack,
    is the only way back. A worker process (`n_jobs`) has no such stack, and scikit-learn then refuses the result.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "cross_val_predict" and frame.f_globals["__name__"].startswith("sklearn."):
            encoders = [value for value in frame.f_locals.values() if type(value).__name__ == "LabelEncoder"]
            return encoders[0].classes_.astype(int) if encoders else None
    return None
