"""The distribution of a year's total, by fast Fourier transform."""
