"""What the methods read: validation, the decomposition, smoothing and reweighting."""
