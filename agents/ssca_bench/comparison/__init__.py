"""Running a comparison: scenarios × CSI modes × agents × seeds, each run kept in a folder as it ends."""
