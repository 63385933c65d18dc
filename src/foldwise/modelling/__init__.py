"""What users write: models, array expressions, constraints and objectives."""
