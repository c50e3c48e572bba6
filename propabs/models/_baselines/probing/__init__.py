"""The rivals that use what probes have read: searches, learners on a fixed set, and trackers."""
