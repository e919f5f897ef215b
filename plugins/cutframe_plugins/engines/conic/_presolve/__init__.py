"""From the user's problem to the programs that are solved. Start at `transformed`."""
