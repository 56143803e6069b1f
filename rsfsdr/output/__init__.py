"""Result files, the terminal, the web page and plots."""
