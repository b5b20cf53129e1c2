"""A yearly loss modelled together with auxiliary variables."""
