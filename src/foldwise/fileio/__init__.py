"""Readers and writers: SMPS, tables and MPS."""
