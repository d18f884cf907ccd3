"""Analysis of finished results: quality findings, risk and return, comparison and reconciliation. No database."""
