"""Measurement and motion models, and the engine: epoch in, solution out."""
