"""A solved policy: deciding, describing, saving and loading."""

from foldwise.policy.policy import Policy

__all__ = ["Policy"]
