"""Text tables: wide, long, k7 and RTI."""
