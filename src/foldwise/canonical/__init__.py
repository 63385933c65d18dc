"""The one form that every model compiles to, and its rewritings."""
