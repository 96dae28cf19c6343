"""Hours: disaggregating days, and correcting sub-daily models by their days."""
