"""The search among the terms' rivals, and the checks that follow every fit."""
