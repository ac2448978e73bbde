"""How schedulers and models are found, checked, hashed and sent to workers: all alike."""
