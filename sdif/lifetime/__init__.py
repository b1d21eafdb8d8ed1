"""How long the required variables stay known while sensors fail at constant rates."""
