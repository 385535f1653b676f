"""What every other package leans on: storage, settings, units, progress and the like."""
