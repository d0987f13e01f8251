"""All the options, a module for each concern."""
