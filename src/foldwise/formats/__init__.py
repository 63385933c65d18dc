"""Readers of whole models. Each builds an ordinary `Model`."""
