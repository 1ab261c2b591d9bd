"""What the user says: the case file, its units, formulas, tables and materials."""
