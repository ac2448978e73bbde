"""Where cells and users are, which cells are neighbours, and who is attached to whom."""
