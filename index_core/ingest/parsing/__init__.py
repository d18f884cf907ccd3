"""Reading single values: headers, dates, numbers and codes."""
