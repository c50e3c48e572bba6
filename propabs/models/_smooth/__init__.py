"""SmoothProPABS, in the stages of `docs/smooth.md`.

labels -> frame, trend -> regions -> favour -> predictor. `training` runs them, `validation` chooses their settings
and `streaming` updates them. `equations` states the maths in plain NumPy, and `kernels` computes it fast.
"""
