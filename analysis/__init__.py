"""Studies and recipes over netsim's results. Each file is a script."""
