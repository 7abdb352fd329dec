"""Maximum-likelihood estimators that spreg lacks, with spreg's attributes."""
