"""An OpenStreetMap file to a scene: reading, outlines, heights, solids, and the files."""
