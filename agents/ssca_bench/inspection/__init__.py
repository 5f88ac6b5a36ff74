"""What `ssca-gym inspect` finds in a channel file."""
