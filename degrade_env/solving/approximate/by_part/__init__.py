"""A fitted policy that follows each part: for single renewals, ageing and uncertain wear."""
