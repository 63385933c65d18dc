"""Rules split into cells, and the tree of nodes and blocks that they give."""
