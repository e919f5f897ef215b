"""The method for problems that are too large for the kernel's dense matrices."""
