"""What a solve returns, and ways to look at it."""
