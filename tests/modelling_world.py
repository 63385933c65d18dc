"""A model together with one point, so that each expression has a value to compare with NumPy's."""

import numpy as np

import foldwise as fw


class World:
    def __init__(self, seed=0):
        self.rng = np.random.default_rng(seed)
        self.model = fw.Model()
        self.x, self.xi = np.zeros(0), np.zeros(0)

    def decision(self, shape=()):
        """A new array of decisions, and its value at the point."""
        expr = self.model.decision(f"x{len(list(self.model))}", shape, stage=1)
        value = self.rng.normal(size=shape)
        self.x = np.append(self.x, value)
        return expr, value

    def random(self, shape=()):
        """A new array of random values with mean 2, and its value at the point."""
        name = f"r{len(list(self.model))}"
        expr = self.model.random(name, fw.Uniform(1, 3), stage=2, shape=shape)
        value = self.rng.uniform(1, 3, size=shape)
        self.xi = np.append(self.xi, value)
        return expr, value

    def evaluate(self, terms):
        """Compiled rows at the point, once they are seen to keep the contract of `Terms`."""
        assert np.all(terms.value != 0)
        assert len(set(zip(terms.row, terms.decision, terms.random, strict=True))) == len(terms.row)
        x, xi = np.append(self.x, 1)[terms.decision], np.append(self.xi, 1)[terms.random]
        return np.bincount(terms.row, terms.value * x * xi, terms.size)

    def slack(self, constraint):
        """The constraint's rows at the point, by way of the compiled form."""
        self.model.add(constraint)
        self.model.minimize(0)
        form = self.model._compile()
        named = form.row_names.arrays[-1]
        return self.evaluate(form.rows)[named.span].reshape(named.shape)

    def check(self, expr, expected):
        assert isinstance(expr, fw.Expression)
        assert expr.shape == np.shape(expected)
        np.testing.assert_allclose(self.slack(expr >= 0), expected, rtol=1e-9, atol=1e-9)
