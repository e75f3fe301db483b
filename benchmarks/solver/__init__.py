"""The solver's figures. Each module has a `run` that prints a table and says whether its targets were met."""
