"""A folder for each model, over what they share."""
