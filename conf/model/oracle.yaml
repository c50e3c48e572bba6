# The ranking by true noise-free power: the limit of every selector. For simulations alone.
name: oracle
_target_: propabs.evaluation.Oracle
