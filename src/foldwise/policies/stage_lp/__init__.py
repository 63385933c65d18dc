"""Policies that solve one small linear program at each stage."""
