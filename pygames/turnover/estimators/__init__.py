"""The two stages of Pakes, Ostrovsky and Berry's estimators. Start from `stages.run_stages`."""
