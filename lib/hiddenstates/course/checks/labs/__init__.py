"""Checks for the labs of chapters 1 to 21, in a module for each part."""
