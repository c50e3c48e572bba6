# Probes every pair in turn, by index.
name: exhaustive
_target_: propabs.models.BeamSearch
method: exhaustive  # The rule of the search: exhaustive, strongest, hill_climb or hierarchical
