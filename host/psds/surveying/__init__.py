"""The anchors' own positions, from the ranges between them. `survey` is the way in."""
