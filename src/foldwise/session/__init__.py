"""What a method is given, and what it hands back: the request, the best bounds, and its records."""
