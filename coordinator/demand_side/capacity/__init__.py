"""Reserve capacity: bilateral trades, the auction, alternative fuels and the Class 1 study."""
