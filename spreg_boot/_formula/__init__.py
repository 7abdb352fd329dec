"""From text and a frame to columns, for the fit and for new rows."""
