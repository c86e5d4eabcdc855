"""What every family of models shares. Nothing here knows a model."""
