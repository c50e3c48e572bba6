"""From results to tables: intervals, means over seeds, paired leads, and labels."""
