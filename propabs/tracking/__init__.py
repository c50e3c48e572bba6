"""MLflow logging and plugins. MLflow imports this package on its own start, so this file imports nothing."""
