"""Channel scenarios and error-rate sweeps."""
