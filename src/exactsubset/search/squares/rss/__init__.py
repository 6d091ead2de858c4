"""The compiled search on the RSS bound."""
