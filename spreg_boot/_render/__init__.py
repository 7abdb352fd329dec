"""Text, HTML, LaTeX, figures and storage, for any table."""
