model: set_trees
space:
  soft_pairs: {low: 1.1, high: 3.0, log: true}
  min_samples_leaf: {low: 1, high: 8, log: true}
  max_features: {low: 0.3, high: 1.0}
