"""Crop data preparation: crop-mix restatement, weather indices, gap filling and predictor selection."""
