"""Fixed powers, learnt from the rates that are measured while they are varied a little."""
