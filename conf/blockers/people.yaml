# A busy pavement.
defaults: [street, _self_]
vehicles: null  # No vehicles
