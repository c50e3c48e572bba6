"""The parts of `SmoothProPABS`; `docs/smooth.md` has the equations."""
