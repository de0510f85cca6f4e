"""What a curtailed generator would have made."""
