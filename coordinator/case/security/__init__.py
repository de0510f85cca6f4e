"""Security constraints and reserves."""
