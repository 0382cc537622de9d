"""From distances to positions. `tracker`, `static` and `survey` are the ways in."""
