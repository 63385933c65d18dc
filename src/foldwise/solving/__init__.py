"""What all methods share: the options, the best bounds so far, and progress."""
