"""The scenario: its schema, and the way from a TOML file to validated sweep points."""
