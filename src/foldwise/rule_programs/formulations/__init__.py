"""The programs that bound the optimum, as sparse matrices."""
