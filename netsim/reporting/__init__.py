"""The HTML report, and tables and figures as files."""
