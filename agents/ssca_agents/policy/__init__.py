"""SSCA on the parameters of a policy that maps the channel to powers."""
