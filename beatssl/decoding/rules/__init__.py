"""Rules for special music, such as breaks, loops, metronomes and speech. Each has its test."""
