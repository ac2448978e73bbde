"""`netsim.tune`: a search of one scheduler's options, on drops that its scenario does not use."""
