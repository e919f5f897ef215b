"""The built-in plugins: one subpackage for each method, and private ones for what they share."""
