format: jb-book
root: book/index
parts:
  - caption: Getting started
    numbered: 1
    chapters:
      - file: book/start/first_game
  - caption: Firms that choose among discrete actions
    numbered: 1
    chapters:
      - file: book/choice/equilibrium
      - file: book/choice/npl
      - file: book/choice/identification
      - file: book/choice/estimators
      - file: book/choice/multiple_equilibria
      - file: book/choice/warehouse_clubs
      - file: book/choice/chile
      - file: book/choice/nursing_homes
  - caption: Entry and exit from counts
    numbered: 1
    chapters:
      - file: book/turnover/continuation_values
      - file: book/turnover/two_locations
      - file: book/turnover/dentists
  - caption: Free entry with market-level shocks
    numbered: 1
    chapters:
      - file: book/free_entry/model
      - file: book/free_entry/estimation
      - file: book/free_entry/theaters
  - caption: Investment and industry dynamics
    numbered: 1
    chapters:
      - file: book/investment/model
      - file: book/investment/dimensionality
  - caption: In practice
    numbered: 1
    chapters:
      - file: book/practice/your_own_data
      - file: book/practice/which_method
      - file: book/practice/long_runs
  - caption: The frontier
    numbered: 1
    chapters:
      - file: book/frontier/continuous_time
      - file: book/frontier/guide
  - caption: Reference
    chapters:
      - file: book/reference/notation
      - file: book/reference/glossary
      - file: book/reference/misprints
      - file: book/reference/teaching
      - file: book/reference/scorecard
      - file: book/reference/recovery
      - file: book/reference/speed
      - file: book/reference/textbook
      - file: book/reference/api
      - file: book/reference/architecture
      - file: book/reference/contributing
      - file: book/reference/bibliography
