"""The mathematics: update rules, step sizes, swarms, Newton and the certificate."""
