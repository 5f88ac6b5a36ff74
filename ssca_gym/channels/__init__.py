"""Sources of channel gains."""
