"""What one might write instead of this package."""
