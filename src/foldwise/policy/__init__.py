"""A solved policy: deciding, describing, saving and loading."""
