"""The 97.5 % points of Student's law, by the number of replicates. Importing scipy for them is slow."""

STUDENT = {8: 2.365, 16: 2.131}
