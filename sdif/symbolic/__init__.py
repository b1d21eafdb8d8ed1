"""The SDIF method (Ind. Eng. Chem. Res. 41, 2002, 5692): implicit derivatives and the zero-check tree."""
