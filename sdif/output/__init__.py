"""Results and models as text, tables, pictures and pages. Nothing here computes a verdict."""
