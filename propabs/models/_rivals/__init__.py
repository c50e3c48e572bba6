"""The strongest selectors that we could build from standard parts. They get all that SmoothProPABS gets."""
