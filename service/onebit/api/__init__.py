"""The HTTP service: routes, errors, limits and access."""
