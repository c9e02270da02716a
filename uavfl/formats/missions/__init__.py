"""Writing a planned flight for a ground station, a map or a spreadsheet."""
