# The shape of the North Carolina study: 824 days, recurrent infections and 67 parameters.
period: {start: 2020-03-02, end: 2022-06-03}
age_groups: [0, 18, 35, 50, 65]
reinfection_days: 14

registries:
  people: data/people.parquet
  vaccinations: data/vaccinations.parquet
  tests: data/tests.parquet
  deaths: data/deaths.parquet

analyses:
  infection:
    method: cox
    recurrent: true
    censor_at: booster
    adjust: [age_group, sex, race, region]
    curves:
      vaccine: {since: dose1, by: [product], knots: every 30 days to 450}
      prior_infection: {since: infection, jump: true, knots: [60, 120, 180, 240, 300, 360, 420, 480]}
