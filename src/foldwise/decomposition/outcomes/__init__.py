"""The finitely many outcomes that stand for a stage's distribution, one set for each bound."""
