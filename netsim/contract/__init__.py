"""What a scheduler sees and returns, and how schedulers are found."""
