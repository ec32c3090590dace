"""Results as tables, and as one self-contained HTML page. The command line is its only user."""
