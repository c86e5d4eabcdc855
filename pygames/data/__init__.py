"""Read, check, reshape and describe panels of markets and periods, with no model.

From a file to an estimator, a panel passes through:

    reading/      `read_panel`: a file as people save it, to a DataFrame
    records       `reshape_firms`: a row for each firm, to a row for each market and period
    chains        `to_classes`, `estimate_chain`: the Markov chain of an exogenous variable
    grouping      `group_markets`: markets' types, by the regression in `fixed_effects`
    description   `describe_panel`

The families share `panel` (check columns, and find each row's lag), `moves` (count the moves of
anonymous firms) and `fit` (the table that every `model_fit` returns).
"""
