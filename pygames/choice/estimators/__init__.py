"""One file for each estimator. Each has ``run(problem, first_stage, options)``, giving a `Run`."""
