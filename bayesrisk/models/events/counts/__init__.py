"""The yearly counts: log mean = log(exposure x share seen) + a sum of terms."""
