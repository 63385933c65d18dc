"""A solved policy: deciding, describing, saving and loading."""

from foldwise.policies.policy import Policy, load_policy

__all__ = ["Policy", "load_policy"]
