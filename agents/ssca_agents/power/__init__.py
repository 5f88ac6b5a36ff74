"""Power control as a problem for the SSCA core, and the agents that choose fixed powers with it."""
