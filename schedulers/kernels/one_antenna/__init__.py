"""The compiled vector code behind the built-in schedulers."""
