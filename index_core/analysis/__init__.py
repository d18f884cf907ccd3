"""Questions about finished results: findings, risk and return, comparison and reconciliation. It knows no database."""
