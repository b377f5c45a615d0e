# Person-day cohorts at national size: 91 days, 1,373 areas and four outcomes.
# It reads the scenario israel of velib simulate.
period: {start: 2020-12-20, end: 2021-03-20}
age_groups: [16, 40, 50, 60, 70, 80]

registries:
  people: data/people.parquet
  vaccinations: data/vaccinations.parquet
  tests: data/tests.parquet
  hospitalizations: data/hospitalizations.parquet
  severe_disease: data/severe_disease.parquet
  deaths: data/deaths.parquet
  census: data/census.csv
  areas: data/areas.csv

analyses:
  infection: &cohorts
    method: poisson
    outcome: infection
    prior_infection: {keep_between: [2020-06-01, 2020-09-30], censor_kept_at: dose1}
    adjust: [age_group, sex, past_tests, area_risk]
    status:
      1A: {since: dose1, from_day: 0}
      1B: {since: dose1, from_day: 14}
      full: {since: dose2, from_day: 7}
      recovered: {since: infection, from_day: 90}
  hospitalization: {<<: *cohorts, outcome: hospitalization, dated: infection}
  severe_disease: {<<: *cohorts, outcome: severe_disease, dated: infection}
  death: {<<: *cohorts, outcome: death, dated: infection}
