"""Result objects and their text, HTML, LaTeX and plots."""
