"""Run it: config, the cycle, the safety guard, input files, reports and the command line."""
