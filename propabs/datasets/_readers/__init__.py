"""Files to datasets: a module for each format, and `measured` for what they share."""
