"""The SSCA iteration on constant-memory quadratic surrogates. Nothing here knows of radios."""
