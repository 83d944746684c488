"""An effect within subgroups."""
