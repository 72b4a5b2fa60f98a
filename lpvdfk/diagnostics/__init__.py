"""Every check behind a verdict. Each yields warnings with a cause, its evidence and a remedy."""
