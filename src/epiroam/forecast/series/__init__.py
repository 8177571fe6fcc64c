"""What a forecast is of: counts, rates or shares, by week or by month."""
