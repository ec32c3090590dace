"""Results as one self-contained HTML page, with the answer first."""
