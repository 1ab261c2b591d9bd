"""Reading text, units, formulas and spreadsheets into values."""
