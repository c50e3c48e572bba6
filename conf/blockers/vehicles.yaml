# Vans and buses alone.
defaults: [street, _self_]
people: null  # No people
