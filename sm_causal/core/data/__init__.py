"""From the user's frame to aligned arrays on a calendar."""
