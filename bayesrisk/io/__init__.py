"""Users' tables, model files and saved fits."""
