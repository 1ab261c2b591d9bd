"""`coatfem serve`: the text of a case beside its live report, in a browser."""
