"""Another day: notice that the readings have changed, find what changed, and make the model anew."""
