"""The paper's baselines, and the strong rivals."""
