"""SSCA for any problem with expectations in its objective and constraints. Nothing here knows of radios."""
