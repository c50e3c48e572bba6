"""The main job's peer: a Hydra program that computes nothing and only logs metric points, in a run for each seed."""

import time

import hydra
import mlflow
from mlflow.entities import Metric
from omegaconf import DictConfig


@hydra.main(version_base="1.3", config_path=None)
def main(config: DictConfig) -> None:
    with mlflow.start_run() as run:
        now = int(time.time() * 1000)
        metrics = [Metric(f"curve_{n // 32}", 1 / (n + 1), now, n % 32 + 1) for n in range(config.curve_points)]
        metrics += [Metric(f"scalar_{n}", n, now, 0) for n in range(config.scalars)]
        mlflow.MlflowClient().log_batch(run.info.run_id, metrics)


if __name__ == "__main__":
    main()
