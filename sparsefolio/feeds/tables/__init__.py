"""Any file as typed columns: archives, encodings, header rows, dates and numbers."""
