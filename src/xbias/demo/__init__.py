"""A synthetic country, and the job that corrects its model."""
