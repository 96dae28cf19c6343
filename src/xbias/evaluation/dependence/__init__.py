"""How the variables go together: the measures, their check and their figure."""
