"""What follows escalation: at one dose, or as a randomised comparison of several."""
