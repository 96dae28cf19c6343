"""What every method is built from: options, series in season order, tables, and the contract."""
