"""One station's daily temperature."""
