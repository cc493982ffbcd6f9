"""Count broadband sources by their delays between the channels. docs/wideband.md explains the method."""
