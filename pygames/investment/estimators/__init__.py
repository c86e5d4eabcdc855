"""The estimator of Bajari, Benkard and Levin (2007): its first stage, its second, its iteration."""
