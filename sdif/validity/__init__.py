"""Where the verdicts stop holding: blind spots, and second solutions."""
