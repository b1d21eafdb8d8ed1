"""What follows from the estimates: tests, explanations of failing rows, and sigmas at an operating point."""
