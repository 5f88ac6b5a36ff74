"""Runs, statistics, reports and the `ssca-gym` command."""
