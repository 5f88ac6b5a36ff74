"""Learning from the rates that users measure: `FeedbackSSCA` for small networks, and `Guard` for any."""
