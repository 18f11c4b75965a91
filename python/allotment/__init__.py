"""Learn how to split a budget among recurring jobs from their successes alone."""
