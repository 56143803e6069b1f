"""Random stepped-frequency radar and sonar, with estimates at the Cramér-Rao bound."""
