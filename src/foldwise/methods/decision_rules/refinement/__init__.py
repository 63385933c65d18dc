"""Automatic refinement: measure where the gap sits, and refine the rules there."""
