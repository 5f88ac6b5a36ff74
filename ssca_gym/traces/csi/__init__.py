"""Wi-Fi channel state information. Packets are checked here before csiread, which is C code, sees them."""
