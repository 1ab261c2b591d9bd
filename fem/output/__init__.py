"""What is written: VTK, tables, figures and reports."""
