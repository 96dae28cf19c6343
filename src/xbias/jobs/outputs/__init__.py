"""Writing results and reports, and recording what each was made from."""
