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
  - caption: Reference
    chapters:
      - file: book/reference/scorecard
      - file: book/reference/api
      - file: book/reference/contributing
      - file: book/reference/bibliography
