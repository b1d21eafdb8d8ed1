"""The SDIF method of Ferraro, Ponzoni, Sánchez and Brignole (2002): implicit derivatives and the zero-check tree."""
