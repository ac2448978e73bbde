"""Setting up a drop: from a scenario and its files to cells, users and their first channel."""
