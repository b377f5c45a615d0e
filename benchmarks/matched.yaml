# One matched analysis of the `israel` scenario, whose files go in data/.
title: Rolling-entry matching
period: {start: 2020-12-20, end: 2021-03-20}
age_groups: [16, 40, 50, 60, 70, 80]

registries:
  people: data/people.parquet
  vaccinations: data/vaccinations.parquet
  tests: data/tests.parquet
  deaths: data/deaths.parquet

analyses:
  infection:
    method: matched
    outcome: infection
    since: dose1
    prior_infection: exclude
    match_on: [age_group, sex, region]
    calipers: {age: 2}
    windows: [0-13, 14-27, 28+]
    report_days: [14, 28, 42]
