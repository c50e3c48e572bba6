# The worst case: something stands in each user's strongest path.
defaults: [street, _self_]
people: null
vehicles: null
strongest_db: 20.0
