"""Choosing rules, solving both sides, and keeping the best bounds."""
