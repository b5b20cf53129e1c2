"""Regional crop yields explained by trend and weather."""
