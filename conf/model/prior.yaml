name: prior
_target_: propabs.Prior
